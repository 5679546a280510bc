//! The `.acl` language, the model, and guards in memory.

mod random;
pub mod world;
