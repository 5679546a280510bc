//! SQL as a tree: reading it, building it, printing it.
//!
//! The tree is small enough to walk exhaustively, and the printer knows nothing but the tree. So what is sent
//! holds only what the rewriter has seen, and the caller's text never reaches the database.

mod build;
mod inspect;
mod mentions;
mod parse;
mod print;
mod refusal;
mod tree;
pub(crate) mod written;

pub(crate) use inspect::UNKNOWN_NAME;
pub(crate) use mentions::Mentions;
#[cfg(feature = "cli")]
pub(crate) use parse::is_reserved;
#[cfg(feature = "sqlite")]
pub(crate) use parse::{Definition, Event, Trigger, is_truth};
pub(crate) use parse::{Statement, parse};
pub(crate) use print::{Layout, Printer, Style, Template};
pub use refusal::Refusal;
pub(crate) use tree::{
    Action, Alias, Assignment, Body, Call, Command, Conflict, Cte, Expr, Form, Guarded, Ident, Insert, Item, Join,
    JoinKind, JoinOn, Literal, Lock, Named, Op, Part, Query, Select, Source, Subquery, TableName, Target, TypeName,
    Write,
};
