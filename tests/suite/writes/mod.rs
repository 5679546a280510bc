//! `INSERT`, `UPDATE` and `DELETE` through the secured handles.

mod asking;
mod concurrency;
mod denials;
mod forms;
mod indirect;
mod masks;
mod names;
mod new_rows;
mod permitted;
mod random;
mod relations;
mod statements;
mod views;
mod world;
