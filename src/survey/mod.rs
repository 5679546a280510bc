//! What has been seen of the tables since the policy was loaded.
//!
//! A migration may drop or add a column at any time, and a tenant's schema may differ from the template. The model never
//! changes, so a statement is secured with the model and with these findings. They only ever take something away.

mod fault;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};
use std::time::{Duration, Instant};

use crate::model::catalog;
use crate::model::{Model, Qualified, TableId};
use crate::rewrite::{Drift, Reliance};
use crate::sql::Refusal;
use fault::Fault;

/// Of more tenants than this, the least active are looked at anew.
const MAX_TENANTS: usize = 20_000;
/// How long a look at a table spares a statement in a transaction another.
const FRESH: Duration = Duration::from_secs(1);

pub(crate) struct Surveys {
    own: Arc<Survey>,
    tenants: quick_cache::sync::Cache<String, Arc<Survey>>,
}

impl Surveys {
    pub fn new() -> Self {
        Self { own: Arc::default(), tenants: quick_cache::sync::Cache::new(MAX_TENANTS) }
    }

    pub fn of(&self, tenant: Option<&str>) -> Arc<Survey> {
        let Some(schema) = tenant else { return Arc::clone(&self.own) };
        self.tenants.get(schema).unwrap_or_else(|| {
            let survey = Arc::new(Survey { tenant: Some(schema.to_owned()), ..Survey::default() });
            self.tenants.insert(schema.to_owned(), Arc::clone(&survey));
            survey
        })
    }
}

/// The tables as one tenant has them, or as the policy names them.
#[derive(Default)]
pub(crate) struct Survey {
    tenant: Option<String>,
    findings: RwLock<Findings>,
}

#[derive(Default)]
struct Findings {
    drift: Option<Arc<Drift>>,
    seen: BTreeMap<TableId, Instant>,
    /// The tables of a statement that failed where it could not be sent again.
    doubted: BTreeSet<TableId>,
    faults: Vec<Fault>,
}

impl Survey {
    fn findings(&self) -> RwLockReadGuard<'_, Findings> {
        self.findings.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn drift(&self) -> Option<Arc<Drift>> {
        self.findings().drift.clone()
    }

    /// Whether the tables must be looked at before the statement is sent. An error would end the transaction if `is_final`.
    pub fn is_due(&self, reliance: &Reliance, is_final: bool) -> bool {
        let findings = self.findings();
        let is_unsure = |table: &TableId| {
            let age = || findings.seen.get(table).map(Instant::elapsed);
            findings.doubted.contains(table)
                || self.tenant.is_some() && !findings.seen.contains_key(table)
                || is_final && reliance.is_wide && age().is_none_or(|age| age > FRESH)
        };
        !reliance.defaults.is_empty()
            || is_final && reliance.casts_rows
            || reliance.tables.keys().any(is_unsure)
            || findings.faults.iter().any(|fault| fault.concerns(reliance))
    }

    pub fn doubt(&self, reliance: &Reliance) {
        self.findings.write().unwrap_or_else(PoisonError::into_inner).doubted.extend(reliance.tables.keys());
    }

    /// The table's name in the database.
    pub fn place_of(&self, model: &Model, id: &Qualified) -> Qualified {
        let is_the_templates = model.tenants.as_ref().is_some_and(|tenants| tenants.template == id.schema);
        let schema = self.tenant.as_ref().filter(|_| is_the_templates).unwrap_or(&id.schema);
        Qualified { schema: schema.clone(), name: id.name.clone() }
    }

    /// Takes in what the database says of `tables`. Returns the drift, with the defaults that `reliance` needs.
    pub fn record(
        &self,
        model: &Model,
        tables: &[TableId],
        shapes: &[catalog::Table],
        reliance: &Reliance,
    ) -> Option<Arc<Drift>> {
        let mut findings = self.findings.write().unwrap_or_else(PoisonError::into_inner);
        let (mut drift, mut defaults) = (findings.drift.as_deref().cloned().unwrap_or_default(), BTreeMap::new());
        for id in tables {
            let (table, place) = (&model[*id], self.place_of(model, &model[*id].id));
            let shape = shapes.iter().find(|shape| shape.id == place);
            findings.seen.insert(*id, Instant::now());
            findings.doubted.remove(id);
            findings.faults.retain(|fault| fault.table != *id);
            if place != table.id {
                findings.faults.extend(fault::of(model, *id, shape, &|id| self.place_of(model, id)));
            }
            drift.columns.remove(id);
            let Some(shape) = shape else { continue };
            let known = |name: &str| table.column_ids().find(|column| table.same_name(table[*column].name(), name));
            let places: Vec<_> = shape.columns.iter().map(|column| known(&column.name)).collect();
            let current = places
                .iter()
                .zip(&shape.columns)
                .filter_map(|(place, own)| Some(((*id, (*place)?), own.default.clone())));
            defaults.extend(current.filter(|(column, _)| reliance.defaults.contains(column)));
            if !places.iter().copied().eq(table.column_ids().map(Some)) {
                drift.columns.insert(*id, places);
            }
        }
        let shared = |drift: Drift| (drift != Drift::default()).then(|| Arc::new(drift));
        findings.drift = shared(drift.clone());
        shared(Drift { defaults, ..drift })
    }

    /// Fails if the tenant's schema lacks something that the statement relies on.
    pub fn check(&self, reliance: &Reliance) -> Result<(), Refusal> {
        let findings = self.findings();
        let Some(fault) = findings.faults.iter().find(|fault| fault.concerns(reliance)) else { return Ok(()) };
        Err(Refusal::new("tenant's schema", &fault.cause, "migrate it to the shape of the template"))
    }
}
