//! What stands in a cell of the audit, and the legend that explains it, in the terminal and on the page alike.

use crate::analysis::audit::{Cell, Extent, Line};

pub(super) fn legend(lines: &[Line]) -> String {
    let numbers = if lines.iter().any(|line| line.total.is_some()) { "A number counts stored rows. " } else { "" };
    format!("{numbers}`some` depends on the object, or on who has the role.")
}

pub(super) fn shown(cell: &Cell) -> String {
    match (cell.extent, cell.rows) {
        (Extent::None, _) => "-".into(),
        (Extent::Some, Some(rows)) => rows.to_string(),
        (extent, _) => extent.word().into(),
    }
}
