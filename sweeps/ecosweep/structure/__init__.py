"""What a model's rates imply before any orbit is followed: totals, edges, faces, counters and seasons."""
