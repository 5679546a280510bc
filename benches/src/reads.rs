//! Reads, beside hand-written SQL and row-level security.

use rowguard::SecurityManager;
use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, Connection, PgConnection, Row, ValueRef};

use crate::timing::{Time, median, race, timed};
use crate::world::{Rules, World, user};
use crate::{Outcome, table};

/// `{doc}` is the table, and `{budget}` the masked field. `$1` is a document that the principal owns.
const WORK: [(&str, &str); 5] = [
    ("point read", "select id, title from {doc} where id = $1"),
    ("newest 20", "select id, title from {doc} order by id desc limit 20"),
    ("count", "select count(*) from {doc}"),
    (
        "join",
        "select p.kind, count(*) from {doc} join {project} on p.id = d.project_id group by p.kind order by p.kind",
    ),
    ("masked read", "select id, {budget} from {doc} where id between $1 and $1 + 4999 order by id"),
];
const PRINCIPALS: [(i32, &str); 2] = [(1, "0.04%"), (2, "50%")];
/// Postgres may settle on a generic plan from the sixth run on.
const WARM_UP: usize = 6;

/// Roles that every server has, and that row-level security applies to.
const USUAL: &str = "pg_read_all_settings";
const TUNED: &str = "pg_stat_scan_tables";

type Rows = Vec<Vec<Option<Vec<u8>>>>;

fn values(rows: &[PgRow]) -> Outcome<Rows> {
    let value = |row: &PgRow, place| {
        let value = row.try_get_raw(place)?;
        Ok(if value.is_null() { None } else { Some(value.as_bytes().map_err(|error| error.to_string())?.to_vec()) })
    };
    rows.iter().map(|row| (0..row.len()).map(|place| value(row, place)).collect()).collect()
}

fn spelled(work: &str, doc: &str, project: &str, budget: &str) -> String {
    work.replace("{doc}", doc).replace("{project}", project).replace("{budget}", budget)
}

/// The ways in which an expert might write the filter, for the user `$2`.
fn by_hand(work: &str, rules: Rules) -> Vec<String> {
    let (owner, projects) = ("owner_id = $2", "select project_id from membership where user_id = $2");
    let member = [
        format!("project_id = any(array({projects}))"),
        format!("project_id in ({projects})"),
        "exists (select from membership m where m.user_id = $2 and m.project_id = doc.project_id offset 0)".to_owned(),
    ];
    let conditions = match rules {
        Rules::Owner => vec![owner.to_owned()],
        Rules::Member => member.to_vec(),
        Rules::Both => member.map(|member| format!("{owner} or {member}")).to_vec(),
    };
    let mut tables: Vec<_> =
        conditions.iter().map(|condition| format!("(select * from doc where {condition}) d")).collect();
    // The first keeps the planner off the filter's indexes, and the second off all others.
    tables.extend(
        conditions
            .iter()
            .take(2)
            .next_back()
            .map(|condition| format!("(select * from doc where ({condition}) is true) d")),
    );
    tables.push(format!("(select * from doc where {} offset 0) d", conditions[0]));
    tables
        .iter()
        .map(|doc| {
            spelled(work, doc, "(select * from project where kind <> 7) p", "case when owner_id = $2 then budget end")
        })
        .collect()
}

/// The usual form reads the settings for each row. The tuned one reads them once, has an array for the index, and
/// leaves the admin's branch to a database role of its own.
fn row_level_security(rules: Rules) -> String {
    let (each, once) = ("current_setting('app.user')::int", "(select current_setting('app.user')::int)");
    let usual = [
        format!("owner_id = {each}"),
        format!("exists (select from membership m where m.project_id = doc.project_id and m.user_id = {each})"),
    ];
    let tuned = [
        format!("owner_id = {once}"),
        format!("project_id = any(array(select project_id from membership where user_id = {once}))"),
    ];
    let [usual, tuned] =
        [(usual, " or current_setting('app.admin')::bool"), (tuned, "")].map(|([owner, member], admin)| match rules {
            Rules::Owner => owner,
            Rules::Member => member,
            Rules::Both => format!("{owner} or {member}{admin}"),
        });
    format!(
        "drop policy if exists usual on doc; drop policy if exists tuned on doc; drop policy if exists open on project;
         alter table doc enable row level security; alter table project enable row level security;
         grant select on doc, project, membership to {USUAL}, {TUNED};
         create policy open on project using (kind <> 7);
         create policy usual on doc to {USUAL} using ({usual});
         create policy tuned on doc to {TUNED} using ({tuned});"
    )
}

struct Contenders {
    security: SecurityManager,
    /// rowguard and hand-written SQL share one, so that both meet the same server process.
    plain: PgConnection,
    secured_by_postgres: [PgConnection; 2],
}

/// One statement for one principal.
struct Case<'a> {
    work: &'a str,
    user: i32,
    document: i32,
}

impl Contenders {
    async fn rowguard(&mut self, case: &Case<'_>) -> Outcome<(Time, Rows)> {
        let query = sqlx::query(AssertSqlSafe(spelled(case.work, "doc d", "project p", "budget"))).bind(case.document);
        let (time, rows) = timed(async {
            Ok(query.fetch_all(&mut self.security.context(user(case.user)).secure(&mut self.plain)).await?)
        })
        .await?;
        Ok((time, values(&rows)?))
    }

    /// Each principal gets a prepared statement, and so a plan, of their own. rowguard has one for all.
    async fn hand(&mut self, case: &Case<'_>, sql: &str) -> Outcome<(Time, Rows)> {
        let query = sqlx::query(AssertSqlSafe(format!("{sql} -- {}", case.user))).bind(case.document).bind(case.user);
        let (time, rows) = timed(async { Ok(query.fetch_all(&mut self.plain).await?) }).await?;
        Ok((time, values(&rows)?))
    }

    /// Three round trips: the transaction with its settings, the statement, and the commit.
    async fn postgres(&mut self, case: &Case<'_>, form: usize) -> Outcome<(Time, Rows)> {
        let budget = "case when owner_id = (select current_setting('app.user')::int) then budget end";
        let query = sqlx::query(AssertSqlSafe(spelled(case.work, "doc d", "project p", budget))).bind(case.document);
        let begin =
            format!("begin; select set_config('app.user', '{}', true), set_config('app.admin', 'f', true)", case.user);
        let (time, rows) = timed(async {
            let mut transaction = self.secured_by_postgres[form].begin_with(AssertSqlSafe(begin)).await?;
            let rows = query.fetch_all(&mut *transaction).await?;
            transaction.commit().await?;
            Ok(rows)
        })
        .await?;
        Ok((time, values(&rows)?))
    }

    /// A form that is far behind after one run gets no more.
    async fn best_by_hand(&mut self, case: &Case<'_>, forms: Vec<String>) -> Outcome<String> {
        let mut firsts = Vec::new();
        for sql in &forms {
            firsts.push(self.hand(case, sql).await?.0.0);
        }
        let limit = 2.0 * firsts.iter().copied().fold(f64::MAX, f64::min) + 0.005;
        let mut best = (Time(f64::MAX), String::new());
        for (sql, first) in forms.into_iter().zip(firsts).filter(|(_, first)| *first <= limit) {
            let mut times = Vec::new();
            for _ in 0..if first < 0.01 { 60 } else { WARM_UP + 2 } {
                times.push(self.hand(case, &sql).await?.0);
            }
            let time = median(times.split_off(WARM_UP - 1));
            best = if time < best.0 { (time, sql) } else { best };
        }
        Ok(best.1)
    }

    /// rowguard beside hand-written SQL, and then beside both forms of row-level security.
    async fn measure(&mut self, case: &Case<'_>, rules: Rules) -> Outcome<([Time; 2], [Time; 3])> {
        let sql = self.best_by_hand(case, by_hand(case.work, rules)).await?;
        for _ in 0..WARM_UP {
            self.rowguard(case).await?;
        }
        let first = race(
            async |contender| if contender == 0 { self.rowguard(case).await } else { self.hand(case, &sql).await },
        )
        .await?;
        let second =
            race(
                async |contender| {
                    if contender == 0 { self.rowguard(case).await } else { self.postgres(case, contender - 1).await }
                },
            )
            .await?;
        Ok((first, second))
    }
}

pub async fn run(world: &World) -> Outcome {
    table(
        "Reads",
        &[
            "work",
            "rules",
            "sees",
            "rowguard",
            "by hand",
            "rowguard / by hand",
            "usual RLS / rowguard",
            "tuned RLS / rowguard",
        ],
    );
    let mut ratios = Vec::new();
    for rules in [Rules::Owner, Rules::Member, Rules::Both] {
        sqlx::raw_sql(AssertSqlSafe(row_level_security(rules))).execute(world.pool()).await?;
        let mut contenders = Contenders {
            security: world.security(rules).await?,
            plain: world.connection().await?,
            secured_by_postgres: [world.connection().await?, world.connection().await?],
        };
        for (connection, role) in contenders.secured_by_postgres.iter_mut().zip([USUAL, TUNED]) {
            sqlx::raw_sql(AssertSqlSafe(format!("set role {role}"))).execute(connection).await?;
        }
        for ((name, work), (user, share)) in
            WORK.into_iter().flat_map(|work| PRINCIPALS.map(|principal| (work, principal)))
        {
            let case = Case { work, user, document: world.document_of(user).await? };
            let ([ours, hand], [again, usual, tuned]) = contenders.measure(&case, rules).await?;
            println!(
                "| {name} | {} | {share} | {ours} | {hand} | {} | {} | {} |",
                rules.name(),
                ours.over(hand),
                usual.over(again),
                tuned.over(again)
            );
            ratios.push(ours.0 / hand.0);
        }
    }
    let mean = (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp();
    println!("\nrowguard / by hand: geometric mean {mean:.2}x, worst {:.2}x", ratios.into_iter().fold(0.0, f64::max));
    Ok(())
}
