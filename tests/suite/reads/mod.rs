//! Secured reads.
