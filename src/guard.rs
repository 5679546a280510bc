//! Checks by hand: decisions on objects in memory, and the same as a filter for a query.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use serde::Serialize;
use serde_json::Value;

use crate::context::Session;
use crate::policy::{Evaluator, Selection};
use crate::rewrite::on_a_large_stack;
use crate::rule::{Effect, Permissions};
use crate::translate::{Logic, Row, Translator};
use crate::{CheckError, Decision, Explanation, SecurityContext};

/// The rules that concern one principal and one object, as the policy had them when the guard was made.
///
/// ```
/// use rowguard::{Decision, PolicySource, Principal, SecurityManager};
/// use serde_json::json;
///
/// let rules = "entity(Note): grant access if relAuthor.pk == principal.user_id;";
/// let security = SecurityManager::builder(PolicySource::embedded([("module.acl", rules)])).load_without_database()?;
/// let guard = security.context(Principal::named("ada").user_id(1)).guard("entity", "Note");
///
/// assert_eq!(guard.check_on("write", &json!({"author": {"id": 1}}))?, Decision::Grant);
/// assert_eq!(guard.check_on("write", &json!({"author_id": 2}))?, Decision::NoRule);
/// assert!(guard.check_on("write", &json!({"title": "no author given"})).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Guard {
    session: Arc<Session>,
    selection: Result<Arc<Selection>, CheckError>,
}

impl SecurityContext {
    /// The guard of one object, by its domain and the name that a selector would give it.
    ///
    /// In the domain `entityPath` the name is `Entity.field`. An unknown name is an error of the guard's checks.
    ///
    /// ```
    #[doc = crate::doctests::demo!(ben)]
    /// use serde_json::json;
    ///
    /// // Only directors run reports, and staff see their own salary.
    /// assert!(!ben.guard("reports", "workload").check("generateReport")?.is_granted());
    /// assert!(ben.guard("entityPath", "Person.salary").check_on("read", &json!({"id": 2}))?.is_granted());
    /// # Ok(()) }
    /// ```
    pub fn guard(&self, domain: &str, object: &str) -> Guard {
        let session = self.session();
        Guard { selection: session.engine.policy.select(domain, object), session }
    }
}

impl Guard {
    /// Decides without an object. It is an error if a rule that gets its turn reads one.
    pub fn check(&self, permission: &str) -> Result<Decision, CheckError> {
        self.check_json(permission, &Value::Null)
    }

    /// Decides on an object: a struct or map with the fields and relations that the rules read.
    ///
    /// A relation is an object or a list under its name, with or without `rel`. Where a rule needs only the
    /// related row's key, the foreign key will do.
    pub fn check_on(&self, permission: &str, object: &(impl Serialize + ?Sized)) -> Result<Decision, CheckError> {
        self.check_json(permission, &json(object)?)
    }

    /// As [`check_on`](Self::check_on), without the copy that serializing makes.
    pub fn check_json(&self, permission: &str, object: &Value) -> Result<Decision, CheckError> {
        let (selection, asked) = self.resolve(permission)?;
        let Some(login) = self.session.login() else {
            tracing::info!(target: "rowguard", "granted a privileged check");
            return Ok(Decision::Grant);
        };
        let evaluator = Evaluator::new(login).asked(selection, permission);
        let rule = evaluator.deciding_rule(&selection.rules, asked, object)?;
        let decision = evaluator.fulfil(selection, rule.map_or(Decision::NoRule, |rule| rule.effect.into()), object)?;
        if !decision.is_granted() {
            // Applications ask in order to draw buttons too, so a no is not news.
            tracing::debug!(
                target: "rowguard",
                principal = login.principal.name(),
                object = selection.kind,
                permission,
                rule = rule.map(|rule| tracing::field::display(&rule.span)),
                "denied a check",
            );
        }
        Ok(decision)
    }

    /// The decision of [`check_on`](Self::check_on), with what each rule made of the object.
    ///
    /// It hands over no obligations. It shows rules and values, so it is for authors and logs and not for principals.
    ///
    /// ```
    #[doc = crate::doctests::demo!(ben)]
    /// let explanation = ben.guard("entityPath", "Person.salary").explain("read", &serde_json::json!({"id": 1}))?;
    /// assert_eq!(explanation.decision(), rowguard::Decision::Deny);
    /// assert!(explanation.deciding_rule().unwrap().text().contains("except accountant"));
    /// # Ok(()) }
    /// ```
    pub fn explain(&self, permission: &str, object: &(impl Serialize + ?Sized)) -> Result<Explanation, CheckError> {
        let (selection, asked) = self.resolve(permission)?;
        let Some(login) = self.session.login() else { return Ok(Explanation::privileged()) };
        let evaluator = Evaluator::new(login).asked(selection, permission);
        Explanation::of_object(&evaluator, selection, asked, &json(object)?)
    }

    /// All permissions, or all actions that the language or a rule names, that are granted on the object.
    ///
    /// It hands over no obligations, so it is for showing what can be done and not for permitting it.
    pub fn granted_on(&self, object: &(impl Serialize + ?Sized)) -> Result<Vec<String>, CheckError> {
        let (selection, object) = (self.selection.as_ref().map_err(CheckError::clone)?, json(object)?);
        let mut granted = Vec::new();
        for name in &self.session.engine.policy.domains[selection.domain].permissions {
            let (_, asked) = self.resolve(name)?;
            let decide = |login| Evaluator::new(login).asked(selection, name).decide(&selection.rules, asked, &object);
            if self.session.login().map_or(Ok(Decision::Grant), decide)?.is_granted() {
                granted.push(name.clone());
            }
        }
        Ok(granted)
    }

    /// The rows for which the guard grants, as a sea-query condition on the entity's table under its own name.
    ///
    /// It filters that one table and masks nothing. For a whole statement, use a secured handle.
    ///
    /// ```
    #[doc = crate::doctests::demo!(ben)]
    /// use sea_query::{Query, SqliteQueryBuilder};
    ///
    /// // Ben may write the project that he leads.
    /// let writable = ben.guard("entity", "Project").filter("write")?;
    /// let sql = Query::select().column("name").from("project").cond_where(writable).to_string(SqliteQueryBuilder);
    ///
    /// let names: Vec<String> = sqlx::query_scalar(sqlx::AssertSqlSafe(sql)).fetch_all(&pool).await?;
    /// assert_eq!(names, ["Office move"]);
    /// # Ok(()) }
    /// ```
    pub fn filter(&self, permission: &str) -> Result<sea_query::Condition, CheckError> {
        self.filter_on(permission, None)
    }

    /// As [`filter`](Self::filter), for a query that gives the table an alias.
    pub fn filter_as(&self, permission: &str, alias: &str) -> Result<sea_query::Condition, CheckError> {
        self.filter_on(permission, Some(alias))
    }

    fn filter_on(&self, permission: &str, alias: Option<&str>) -> Result<sea_query::Condition, CheckError> {
        let (selection, permission) = self.resolve(permission)?;
        let (Some(model), Some(table)) = (&self.session.engine.policy.model, selection.table) else {
            return Err(CheckError::new(
                "only an entity has a filter, and only if the policy was loaded with a database",
            ));
        };
        let Some(login) = self.session.login() else {
            tracing::info!(target: "rowguard", "granted a privileged check");
            return Ok(sea_query::Condition::all());
        };
        let row = Row::stored(table, alias.unwrap_or(&model[table].id.name));
        let (evaluator, no_new_rows) = (Evaluator::new(login), BTreeSet::new());
        let mut translator =
            Translator::new(model, &evaluator, &no_new_rows, if row.alias.starts_with("rg_") { "rg1_" } else { "rg_" });
        // The application may lock or write the rows.
        translator.is_rechecked = model.dialect.rechecks_rows;
        let style = self.session.style().map_err(|refusal| CheckError::new(refusal.to_string()))?;
        Ok(on_a_large_stack(|| {
            let granted = translator.decides(&selection.rules, permission, &row, Effect::Grant, |_| Logic::FALSE);
            translator.into_sea_query(granted, style)
        }))
    }

    fn resolve(&self, permission: &str) -> Result<(&Selection, Permissions), CheckError> {
        let selection = self.selection.as_ref().map_err(CheckError::clone)?;
        Ok((selection, self.session.engine.policy.permission(selection, permission)?))
    }
}

fn json(object: &(impl Serialize + ?Sized)) -> Result<Value, CheckError> {
    serde_json::to_value(object).map_err(|error| CheckError::new(format!("the object does not serialize: {error}")))
}

impl fmt::Debug for Guard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Guard").finish_non_exhaustive()
    }
}
