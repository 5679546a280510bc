//! Compares what two policies' masks show of a field.

use super::bdd::{Formula, NEVER};
use super::reason::{Reasoner, Survey};
use super::target::Access;
use crate::policy::RuleList;
use crate::rule::{Mask, Permissions};

/// Where the field shows a part of its value under the second policy that it does not under the first.
pub(super) fn shows_more([before, after]: [&(&Survey, Access); 2], reasoner: &mut Reasoner) -> Formula {
    let mut shows = |(survey, access): &(&Survey, Access), wanted: &dyn Fn(Option<&Mask>) -> bool| {
        let rules = access.path_rules.clone().filter(|_| access.permission == Permissions::READ).unwrap_or_default();
        let masks = rules.iter().rev().filter_map(|rule| Some((rule, rule.mask.as_ref()?)));
        let shown = masks.fold(wanted(None).into(), |otherwise, (rule, mask)| {
            let applies = reasoner.applies(survey, rule, 0);
            reasoner.bdd.choose(applies, wanted(Some(mask)).into(), otherwise)
        });
        let unmasked = Access {
            row_rules: access.row_rules.clone(),
            ..Access::by(access.rules.only(|rule| rule.mask.is_none()), access.permission)
        };
        (shown, reasoner.reaches(survey, &unmasked, 0))
    };
    let parts = after.1.path_rules.iter().flat_map(RuleList::iter).filter_map(|rule| rule.mask.as_ref());
    let cases: Vec<_> = parts
        .filter(|part| part.shows_more_than(&Mask::Null))
        .map(|part| {
            [
                shows(after, &|own| own == Some(part)),
                shows(before, &|own| own.is_none_or(|own| !part.shows_more_than(own))),
            ]
        })
        .collect();
    cases.into_iter().fold(NEVER, |any, case| {
        let [now, earlier] = case.map(|(shown, reached)| reasoner.bdd.and(shown, reached));
        let more = reasoner.bdd.without(now, earlier);
        reasoner.bdd.or(any, more)
    })
}
