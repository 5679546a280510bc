//! SQL as a tree: reading it, building it, printing it.
//!
//! The tree is small enough to walk exhaustively, and the printer knows nothing but the tree. So what is sent
//! holds only what the rewriter has seen, and the caller's text never reaches the database.

mod build;
mod expr;
mod parse;
mod print;
mod query;
mod refusal;

pub(crate) use expr::{Call, Expr, Form, Ident, Literal, Op, Part, Subquery, TypeName};
pub(crate) use parse::parse;
#[cfg(feature = "sqlite")]
pub(crate) use parse::{Definition, Event, Trigger, is_truth};
pub(crate) use print::{Printer, Template};
pub(crate) use query::{
    Action, Alias, Assignment, Body, Conflict, Cte, Insert, Item, Join, JoinKind, JoinOn, Lock, Query, Select, Source,
    TableName, Target, Write,
};
pub use refusal::Refusal;
