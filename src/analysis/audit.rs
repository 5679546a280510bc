//! Who may do what: personas by objects and permissions, with counts of rows.

use super::bdd::NEVER;
use super::database::AnyTransaction;
use super::persona::{Persona, Viewpoint};
use super::reason::{Reasoner, Survey};
use super::rows::Rows;
use super::target::{Access, OTHER_ACTIONS, Target};
use crate::Policy;

/// How many objects of a kind the rules can permit.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Extent {
    None,
    /// It depends on the object, or on values of the principal's.
    Some,
    All,
}

impl Extent {
    pub fn word(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Some => "some",
            Self::All => "all",
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Cell {
    pub extent: Extent,
    pub rows: Option<u64>,
}

pub(crate) struct Line {
    pub target: Target,
    pub total: Option<u64>,
    /// One for each persona.
    pub cells: Vec<Cell>,
    /// Whether a count failed on a materialized view that has not been populated.
    pub lacks_counts: bool,
}

/// Told how many steps are done, and how many there are.
pub(crate) type Progress<'p> = &'p mut dyn FnMut(usize, usize);

pub(crate) async fn audit(
    policy: std::sync::Arc<Policy>,
    personas: &[Persona],
    mut database: Option<&mut AnyTransaction<'_>>,
    progress: Progress<'_>,
) -> sqlx::Result<Vec<Line>> {
    let survey = Survey::new(policy);
    let viewpoints: Vec<_> = personas.iter().map(|persona| persona.in_policy(&survey.policy)).collect();
    let targets = Target::all_in(&[&survey.policy]);
    let mut lines = Vec::<Line>::new();
    for (done, target) in targets.iter().enumerate() {
        progress(done, targets.len());
        let access = target.access(&survey.policy);
        let has_rules = access.rules.iter().any(|rule| rule.permissions.contains(access.permission));
        if access.is_up_to_the_ends || !access.needs_a_grant && !has_rules || target.is_idle_read(&survey.policy) {
            continue;
        }
        let mut cells = uncounted_cells(&survey, target, &access, &viewpoints);
        let is_always_shown = target.permission == "read" || target.member.is_some();
        if !is_always_shown && cells.iter().all(|cell| cell.extent == Extent::None)
            || target.permission == OTHER_ACTIONS && !has_rules
        {
            continue;
        }
        let (mut total, mut lacks_counts) = (None, false);
        if let (Some(database), Some(model), Some(table)) =
            (&mut database, &survey.policy.model, target.counted_table())
        {
            let mut rows = Rows::new(model, table);
            total = lines.iter().rev().take_while(|line| line.target.table == target.table).find_map(|line| line.total);
            if total.is_none() {
                total = rows.count(None, database).await?;
            }
            lacks_counts = total.is_none();
            for (cell, viewpoint) in cells.iter_mut().zip(&viewpoints) {
                cell.rows = match cell.extent {
                    Extent::None => Some(0),
                    Extent::All => total,
                    Extent::Some if access.view.is_some() => {
                        match viewpoint.has_one_count(&access) && target.member.is_none() {
                            true => rows.count_shown(&viewpoint.login, database).await?,
                            false => None,
                        }
                    }
                    Extent::Some if viewpoint.has_one_count(&access) => {
                        let permitted = rows.permitted(&viewpoint.login, &access);
                        let count = rows.count(Some(permitted), database).await?;
                        lacks_counts |= count.is_none();
                        count
                    }
                    Extent::Some => None,
                };
            }
        }
        lines.push(Line { target: target.clone(), total, cells, lacks_counts });
    }
    Ok(lines)
}

/// What the rules alone say, for each viewpoint.
fn uncounted_cells(survey: &Survey, target: &Target, access: &Access, viewpoints: &[Viewpoint]) -> Vec<Cell> {
    let mut reasoner = Reasoner::new();
    let permitted = reasoner.reaches(survey, access, 0);
    let refused = reasoner.bdd.not(permitted);
    let cell = |viewpoint| {
        let extent = match [permitted, refused].map(|formula| reasoner.given(formula, viewpoint, target)) {
            _ if reasoner.bdd.gave_up => Extent::Some,
            [NEVER, _] => Extent::None,
            [_, NEVER] => Extent::All,
            _ => Extent::Some,
        };
        Cell { extent, rows: None }
    };
    viewpoints.iter().map(cell).collect()
}
