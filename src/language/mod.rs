//! The front ends: each reads one language's files into a [`RuleSet`](crate::rule::RuleSet).

pub(crate) mod acl;
