"""The local disk under a protocol of its own, so that a store on it is reached through fsspec alone."""

import fsspec
from fsspec.implementations.local import LocalFileSystem


class Remote(LocalFileSystem):
    protocol = "remote"

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(str(path).removeprefix("remote://"))


def register():
    fsspec.register_implementation("remote", Remote, clobber=True)
