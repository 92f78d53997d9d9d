from threadpoolctl import threadpool_info, threadpool_limits

from ecosweep.engine import blas


def threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_the_last_of_overlapping_runs_puts_the_user_s_threads_back():
    first, second = blas.single_threaded(), blas.single_threaded()
    blas._libraries()
    with threadpool_limits(2, "blas"):
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == {2}
