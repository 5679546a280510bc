//! Guarded writes.
