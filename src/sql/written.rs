//! The tree of a statement as the caller wrote it.

use super::tree::{self, Named};

pub(crate) type Action = tree::Action<Named>;
pub(crate) type Assignment = tree::Assignment<Named>;
pub(crate) type Body = tree::Body<Named>;
pub(crate) type Call = tree::Call<Named>;
pub(crate) type Command = tree::Command<Named>;
pub(crate) type Conflict = tree::Conflict<Named>;
pub(crate) type Cte = tree::Cte<Named>;
pub(crate) type Expr = tree::Expr<Named>;
pub(crate) type Insert = tree::Insert<Named>;
pub(crate) type Item = tree::Item<Named>;
pub(crate) type Join = tree::Join<Named>;
pub(crate) type JoinOn = tree::JoinOn<Named>;
pub(crate) type Query = tree::Query<Named>;
pub(crate) type Select = tree::Select<Named>;
pub(crate) type Source = tree::Source<Named>;
pub(crate) type Target = tree::Target<Named>;
pub(crate) type Write = tree::Write<Named>;
pub(crate) type Part = tree::Part<Expr>;
