//! The `.acl` language, the model, and decisions in memory.
