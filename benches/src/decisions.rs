//! One decision in memory, beside Cedar and Casbin.
//!
//! The rules: an owner reads, everyone reads what is public, and each further rule lets one role read up to a level.

use casbin::{CoreApi, DefaultModel, Enforcer, MemoryAdapter, MgmtApi};
use cedar_policy::{Authorizer, Context, Entities, PolicySet, Request};
use rowguard::{PolicySource, Principal, SecurityManager};
use serde::Serialize;
use serde_json::json;

use crate::timing::{Time, per_call};
use crate::{Outcome, table};

#[derive(Clone, Copy, Hash, Serialize)]
struct Doc {
    owner: i32,
    public: bool,
    level: i32,
}

#[derive(Hash, Serialize)]
struct User {
    id: i32,
    role: &'static str,
}

const USER: User = User { id: 7, role: "role0" };
/// One for each rule that can grant, and one that none does.
const DOCS: [(Doc, bool); 4] = [
    (Doc { owner: 7, public: false, level: 9 }, true),
    (Doc { owner: 8, public: true, level: 9 }, true),
    (Doc { owner: 8, public: false, level: 0 }, true),
    (Doc { owner: 8, public: false, level: 9 }, false),
];

/// The mean time over the documents, once each has got the right answer.
fn measure(name: &str, decide: impl Fn(usize) -> bool) -> Outcome<Time> {
    if let Some(wrong) = (0..DOCS.len()).find(|place| decide(*place) != DOCS[*place].1) {
        return Err(format!("{name} decided document {wrong} otherwise").into());
    }
    Ok(Time(per_call(|| (0..DOCS.len()).filter(|place| decide(*place)).count()).0 / DOCS.len() as f64))
}

/// On JSON that is built beforehand, and on a struct that is serialized for each decision.
fn rowguard(roles: usize, others: usize) -> Outcome<[Time; 2]> {
    let mut rules =
        "entity(Doc): grant access(read) if owner == principal.user_id; grant access(read) if public;".to_owned();
    rules.extend((0..roles).map(|role| format!("grant access(read) to role{role} if level <= {role};")));
    rules.extend((0..others).map(|other| {
        format!("entity(Other{}): grant access(read) to role{} if level <= {other};", other / 10, other % 10)
    }));
    let security = SecurityManager::builder(PolicySource::embedded([("module.acl", rules)])).load_without_database()?;
    let context = security.context(Principal::named("user").user_id(USER.id).role(USER.role));
    let objects = DOCS.map(|(doc, _)| json!(doc));
    Ok([
        measure("rowguard", |place| {
            context
                .guard("entity", "Doc")
                .check_json("read", &objects[place])
                .is_ok_and(|decision| decision.is_granted())
        })?,
        measure("rowguard", |place| {
            context.guard("entity", "Doc").check_on("read", &DOCS[place].0).is_ok_and(|decision| decision.is_granted())
        })?,
    ])
}

fn cedar(roles: usize) -> Outcome<Time> {
    let permit = |principal: &str, condition: &str| {
        format!(r#"permit({principal}, action == Action::"read", resource is Doc) when {{ {condition} }};"#)
    };
    let mut rules =
        permit("principal", "resource.owner == principal.id") + permit("principal", "resource.public").as_str();
    rules.extend(
        (0..roles)
            .map(|role| permit(&format!(r#"principal in Role::"role{role}""#), &format!("resource.level <= {role}"))),
    );
    let policies: PolicySet = rules.parse()?;
    let user = json!({"uid": {"type": "User", "id": "u"}, "attrs": {"id": USER.id}, "parents": [{"type": "Role", "id": USER.role}]});
    let docs = DOCS
        .iter()
        .enumerate()
        .map(|(place, (doc, _))| json!({"uid": {"type": "Doc", "id": place.to_string()}, "attrs": doc, "parents": []}));
    let entities = Entities::from_json_value(docs.chain([user]).collect(), None)?;
    let request = |place: usize| -> Outcome<Request> {
        Ok(Request::new(
            r#"User::"u""#.parse()?,
            r#"Action::"read""#.parse()?,
            format!(r#"Doc::"{place}""#).parse()?,
            Context::empty(),
            None,
        )?)
    };
    let (requests, authorizer) = ((0..DOCS.len()).map(request).collect::<Outcome<Vec<_>>>()?, Authorizer::new());
    measure("Cedar", |place| {
        authorizer.is_authorized(&requests[place], &policies, &entities).decision() == cedar_policy::Decision::Allow
    })
}

async fn casbin(roles: usize) -> Outcome<Time> {
    // Branches in one matcher are quicker than a rule's own text under `eval`.
    let model = r#"
        [request_definition]
        r = sub, obj, act
        [policy_definition]
        p = kind, role, level, act
        [policy_effect]
        e = some(where (p.eft == allow))
        [matchers]
        m = r.act == p.act && (p.kind == "owner" && r.obj.owner == r.sub.id || p.kind == "public" && r.obj["public"] || p.role == r.sub.role && r.obj.level <= parse(p.level))"#;
    let mut enforcer =
        Enforcer::new(DefaultModel::from_str(&model.replace("        ", "")).await?, MemoryAdapter::default()).await?;
    let number =
        |level: casbin::rhai::Dynamic| casbin::rhai::Dynamic::from_int(level.to_string().parse().unwrap_or_default());
    enforcer.add_function("parse", casbin::function_map::OperatorFunction::Arg1(number));
    let rule =
        |kind: &str, role: String, level: usize| vec![kind.to_owned(), role, level.to_string(), "read".to_owned()];
    let by_role = (0..roles).map(|role| rule("role", format!("role{role}"), role));
    enforcer
        .add_policies(
            [rule("owner", "-".into(), 0), rule("public", "-".into(), 0)].into_iter().chain(by_role).collect(),
        )
        .await?;
    enforcer.enforce((&USER, DOCS[2].0, "read"))?;
    measure("Casbin", |place| enforcer.enforce((&USER, DOCS[place].0, "read")).unwrap_or(false))
}

pub async fn run() -> Outcome {
    let columns = [
        "rules",
        "rowguard",
        "with 10,000 on other entities",
        "serializing a struct too",
        "Cedar",
        "Casbin",
        "the faster peer / rowguard",
    ];
    table("One decision in memory", &columns);
    for rules in [3, 300] {
        let ([ours, serializing], [crowded, _]) = (rowguard(rules - 2, 0)?, rowguard(rules - 2, 10_000)?);
        let (cedar, casbin) = (cedar(rules - 2)?, casbin(rules - 2).await?);
        println!(
            "| {rules} | {ours} | {crowded} | {serializing} | {cedar} | {casbin} | {} |",
            Time(cedar.0.min(casbin.0)).over(ours)
        );
    }
    Ok(())
}
