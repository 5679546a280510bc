//! What `diff` and `check` conclude about random policies, against trying every principal on every object.

use rand::prelude::*;
use rowguard::{Decision, Principal, SecurityManager};
use serde_json::json;

use super::Project;
use crate::support::policy;

const CONFIG: &str = "[[domain]]\nname = 'doors'\npermissions = ['open']\nconditions = true";

fn rule(dice: &mut StdRng) -> String {
    let mut one = |choices: &[&'static str]| *choices.choose(dice).unwrap();
    let tests = [
        "x",
        "not x",
        "n > 1",
        "n >= 1",
        "n < 2",
        "n <= 1",
        "n == 1",
        "n in (1, 2)",
        "n != 1",
        "n == principal.n",
        "not principal.n > 1",
    ];
    let condition = match one(&["", "if", "if", "unless"]) {
        "" => String::new(),
        word => format!("{word} {} {} {}", one(&tests), one(&["and", "or"]), one(&tests)),
    };
    let audience = one(&["", "to a", "to b", "to a, &kim", "except b", "except &anonymous", "to &lee"]);
    format!("{} {audience} {condition} {};", one(&["grant", "grant", "deny"]), one(&["", "", "", "and stop"]))
}

fn text(rules: &[String]) -> String {
    format!("doors(d):\n{}", rules.join("\n"))
}

fn decisions(rules: &[String]) -> Vec<Decision> {
    let security = SecurityManager::builder(policy(&text(rules), CONFIG)).load_without_database().unwrap();
    let mut decisions = Vec::new();
    let numbers = [None, Some(0), Some(1), Some(2)];
    for principal in [Principal::anonymous(), Principal::named("kim"), Principal::named("lee"), Principal::named("max")]
    {
        for (roles, own) in
            [&[][..], &["a"], &["b"], &["a", "b"]].into_iter().flat_map(|roles| numbers.map(|own| (roles, own)))
        {
            let guard = security
                .context(principal.clone().roles(roles.iter().copied()).attribute("n", own))
                .guard("doors", "d");
            let objects = numbers.into_iter().flat_map(|n| [true, false].map(|x| json!({"n": n, "x": x})));
            decisions.extend(objects.map(|object| guard.check_json("open", &object).unwrap()));
        }
    }
    decisions
}

#[test]
fn no_widening_is_missed_and_no_deciding_rule_is_called_dead() {
    let (mut dice, project) = (StdRng::seed_from_u64(8), Project::new(None));
    ["old", "acl"].iter().for_each(|folder| project.write(&format!("{folder}/rowguard.toml"), CONFIG));
    let (mut wider, mut cleared, mut dead) = (0, 0, 0);
    for _ in 0..150 {
        let old: Vec<_> = (0..4).map(|_| rule(&mut dice)).collect();
        let (mut new, place) = (old.clone(), dice.random_range(0..4));
        match dice.random_range(0..3) {
            0 => new[place] = rule(&mut dice),
            1 => new.swap(place, dice.random_range(0..4)),
            _ => drop(new.remove(place)),
        }
        project.write("old/module.acl", text(&old));
        project.write("acl/module.acl", text(&new));
        let after = decisions(&new);
        let widens = decisions(&old).iter().zip(&after).any(|(old, new)| new.is_granted() && !old.is_granted());
        let status = project.run("diff @/old @/acl").status;
        assert!(status == 1 || status == 0 && !widens, "{old:#?}\n{new:#?}");
        (wider, cleared) = (wider + usize::from(widens), cleared + usize::from(status == 0));

        for warning in project.json("check")["diagnostics"].as_array().unwrap() {
            let mut without = new.clone();
            without.remove(warning["line"].as_u64().unwrap() as usize - 2);
            assert_eq!(decisions(&without), after, "{warning}\n{new:#?}");
            dead += 1;
        }
    }
    assert!(
        wider > 20 && cleared * 10 > (150 - wider) * 8 && dead > 20,
        "{wider} wider, {cleared} cleared, {dead} dead"
    );
}
