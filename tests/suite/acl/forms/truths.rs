//! What each form says of each document, in SQL and in memory, alone and combined at random.

use rand::prelude::*;

use super::world;
use crate::acl::assert_each;
use crate::support::{Database, Engine, on_both, policy, try_lines};

/// For the documents 1 to 6: false, unknown or true.
const TRUTHS: &[(&str, &str)] = &[
    ("may(read, relFolder)", "TTFFFF"),
    ("may(write, relFolder)", "TFFFFF"),
    ("may(delete, relFolder)", "??T??F"),
    ("may(read, relFolder.relParent)", "FTTFFF"),
    ("may(write, relFolder.relParent*)", "TTTTFF"),
    ("may(read, relAuthor)", "TTTTFT"),
    ("exists(Folder where pk == this.id and may(read))", "TTFFFF"),
    ("count(relFolder.relParent* where may(read)) == 2", "FTTTFF"),
    ("count(relFolder where may(delete)) == 1", "??T??F"),
    ("relAuthor.relManager*.pk == principal.user_id", "FTTFFT"),
    ("relAuthor.relStaff*.is_admin", "TTTFFT"),
    ("relAuthor.relManager*.region == region", "TTTFFT"),
    ("relAuthor.relManager*.pk == principal.missing", "??????"),
    ("count(relAuthor.relManager*) == 3", "FFTFFT"),
    ("exists(relAuthor.relManager* where region == this.region and not is_admin)", "TTTFFT"),
    ("exists(relAuthor where count(relStaff*) == 2)", "FTFFFF"),
    ("exists(Person where pk == principal.user_id and region == this.region)", "FTFFFT"),
    ("count(Person where region == this.region) == 2", "TFTFFF"),
    ("exists(Person.relManager where pk == this.org)", "TTFTFT"),
    ("exists(Person where pk == principal.missing)", "??????"),
    ("exists(relAuthor where region == this.region)", "TTTFFF"),
    ("exists(relFolder where exists(this.relAuthor where is_admin))", "FFTFFF"),
    ("this.org == 1", "TFFTFF"),
    ("exists(principal.memberships where org == this.org and role == 'admin')", "TFFTFF"),
    ("exists(principal.memberships where this.name glob names)", "TTTFTF"),
    ("exists(principal.memberships where this.region in regions)", "TFTFFF"),
    ("exists(principal.memberships where exists(teams where id == this.id))", "TFFFTF"),
    ("exists(principal.memberships where this.relAuthor.relManager*.pk == org)", "TTTFFT"),
    ("exists(principal.memberships where org in this.editors)", "TFFFTF"),
    ("exists(principal.memberships where this.meta.owner == org and role != 'admin')", "TTF?FF"),
    ("exists(principal.memberships where level > 1)", "??????"),
    ("count(principal.memberships where org <= this.org) == 2", "FTTFFT"),
    ("exists(principal.partial where org == this.org)", "T??T??"),
    ("exists(principal.stray where org == this.org)", "T??T??"),
    ("count(principal.stray) == 2", "??????"),
    ("exists(principal.none)", "FFFFFF"),
    ("exists(principal.missing where org == this.org)", "??????"),
    ("principal.user_id in editors", "TFFFTF"),
    ("principal.name in editors", "??????"),
    ("id in editors", "TFFFFT"),
    ("editors > 2", "FTFFFT"),
    ("editors != 2", "TTFFFT"),
    ("editors in (1, 6)", "TFFFFT"),
    ("editors == 2.5", "FFFFFF"),
    ("editors == null", "FFFTFF"),
    ("tags in principal.groups", "TTFFFF"),
    ("tags in principal.mixed", "??????"),
    ("tags ~= 'hr'", "TFFFTF"),
    ("exists(tags)", "TTFFTF"),
    ("count(editors) == 1", "FTFFTT"),
    ("principal.user_id in relAuthor.relStaff.pk", "TFFFFF"),
    ("meta.owner == principal.user_id", "TTF?FF"),
    ("meta.owner == principal.name", "?F??FF"),
    ("meta.owner == principal.missing", "??????"),
    ("meta.owner != 2", "F?T?TT"),
    ("meta.owner > 2", "F?T?FF"),
    ("meta.owner in (3, 4)", "F?T?FF"),
    ("meta.owner in principal.ids", "TTF?FF"),
    ("meta.owner == org", "F?T?FF"),
    ("meta.owner == meta.twin", "T?F?FF"),
    ("meta.owner == null", "FFFFTT"),
    ("meta.share.all", "FFT?FF"),
    ("meta.tag ~= 'A*'", "T?FFFF"),
    ("meta.tag glob principal.patterns", "T?FFFF"),
    ("meta == 'text'", "????TF"),
    ("principal.user_id in meta.list", "TTF?FF"),
    ("4 in meta.list", "F?T?FF"),
    ("raw.owner == principal.user_id", "TTF?FF"),
    ("principal.user_id in raw.list", "TTF?FF"),
    ("name glob principal.patterns", "TTTFTF"),
    ("name glob principal.mixed", "??T???"),
    ("name glob principal.long", "??????"),
    ("name glob pattern", "TTFTFF"),
    ("name glob ('[a]', 'a_')", "FFTTFF"),
    ("principal.name glob pattern", "FTFFFF"),
    ("'abc' glob tags", "FFFFTF"),
    ("'ab' glob meta.tag", "T?FFFF"),
    ("relAuthor.name glob pattern", "FTFFFF"),
    ("relSubject.pk == principal.user_id", "TFFFFF"),
    ("relSubject == null", "FTTFTT"),
    ("may(read, relSubject)", "TFFTFF"),
    ("count(relAuthor.relMention) == 1", "FTTFFT"),
];

fn combined(random: &mut StdRng, depth: usize) -> (String, String) {
    let rank = |truth: char| "F?T".find(truth);
    if depth == 0 {
        let (condition, truths) = TRUTHS.choose(random).unwrap();
        return (condition.to_string(), truths.to_string());
    }
    let [(a, of_a), (b, of_b)] = [depth - 1, random.random_range(0..depth)].map(|depth| combined(random, depth));
    let pairs = of_a.chars().zip(of_b.chars());
    match random.random_range(0..3) {
        0 => (format!("not ({a})"), of_a.chars().map(|own| "T?F".chars().nth(rank(own).unwrap()).unwrap()).collect()),
        1 => (format!("({a}) and ({b})"), pairs.map(|(a, b)| std::cmp::min_by_key(a, b, |own| rank(*own))).collect()),
        _ => (format!("({a}) or ({b})"), pairs.map(|(a, b)| std::cmp::max_by_key(a, b, |own| rank(*own))).collect()),
    }
}

on_both!(sql_and_memory_give_the_truths_that_are_written_down);

async fn sql_and_memory_give_the_truths_that_are_written_down<DB: Engine>() {
    let mut random = StdRng::seed_from_u64(std::env::var("ROWGUARD_SEED").map_or(1, |seed| seed.parse().unwrap()));
    let alone = TRUTHS.iter().map(|(condition, truths)| (condition.to_string(), truths.to_string()));
    let cases: Vec<_> = alone.chain((0..60).map(|_| combined(&mut random, 2))).collect();
    let rules = cases.iter().enumerate().map(|(number, (condition, _))| {
        format!("grant access to sure{number} if {condition}; grant access to never{number}; deny access to never{number} if {condition};\n")
    });
    let rules = format!("{} entity(Doc): {}", world::RULES, rules.collect::<String>());
    let database = Database::<DB>::create(&world::setup::<DB>()).await;
    let (security, objects) = (database.try_load(policy(&rules, world::CONFIG)).await.unwrap(), world::objects());
    let reads = ["", "where id between 1 and 6", "where 1 / id >= 0", DB::either("for update", "")];

    let mut outcomes = Vec::new();
    for (number, (condition, truths)) in cases.iter().enumerate() {
        for (role, shown) in [("sure", 'T'), ("never", 'F')] {
            let context = security.context(world::principal().role(format!("{role}{number}")));
            let expected = (1..).zip(truths.chars()).filter(|(_, truth)| *truth == shown).map(|(id, _)| id.to_string());
            let (expected, db) = (expected.collect::<String>(), context.secure(&database.pool));
            for read in reads {
                let found = try_lines(&db, &format!("select id from doc {read}")).await.map(|mut ids| {
                    ids.sort();
                    ids.concat()
                });
                let found = found.unwrap_or_else(|error| error.to_string());
                outcomes.push((format!("{shown} {condition}, {read}"), found, expected.clone()));
            }
            let guard = context.guard("entity", "Doc");
            let in_memory = objects.iter().map(|doc| match guard.check_json("read", doc) {
                Ok(decision) if decision.is_granted() => doc["id"].to_string(),
                other => other.err().map(|error| error.to_string()).unwrap_or_default(),
            });
            outcomes.push((format!("{shown} {condition}, in memory"), in_memory.collect(), expected));
        }
    }
    assert_each(outcomes);
}
