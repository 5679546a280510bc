//! A schema for each tenant. The model holds one of them, the template, and it stands for all.

use super::Catalog;
use crate::config::Config;
use crate::text::{Report, name};

#[derive(Clone, Debug)]
pub(crate) struct Tenants {
    pub pattern: String,
    pub template: String,
}

impl Tenants {
    pub fn of(config: &Config) -> Option<Self> {
        let written = config.settings.tenants.as_ref()?;
        Some(Self { pattern: written.schemas.as_ref().clone(), template: written.template.as_ref().clone() })
    }

    /// Whether it is the template, or a tenant's schema. Postgres's own never are.
    pub fn holds(&self, schema: &str) -> bool {
        let is_system = schema.starts_with("pg_") || schema == "information_schema";
        schema == self.template || !is_system && name::fits(&self.pattern, schema)
    }

    /// The search path with the template in the place of a tenant's schema, or else ahead of the application's others.
    pub fn search_path(&self, mut path: Vec<String>) -> Vec<String> {
        let first_own = || path.iter().position(|schema| !schema.starts_with("pg_")).unwrap_or(path.len());
        let place = path.iter().position(|schema| self.holds(schema)).unwrap_or_else(first_own);
        path.retain(|schema| !self.holds(schema));
        path.insert(place, self.template.clone());
        path
    }

    pub(super) fn check(&self, catalog: &Catalog, config: &Config, report: &mut Report) {
        let Some(written) = &config.settings.tenants else { return };
        let (span, template) = (config.span(&written.template), &self.template);
        let mut own = catalog.functions.iter().filter(|function| function.id.schema == *template);
        if !catalog.dialect.has_search_path {
            report.error(span.error(format!("{} has no schema for each tenant", catalog.dialect)));
        } else if catalog.tables.iter().all(|table| table.id.schema != *template) {
            report.error(span.error(format!("the database has no tables in a schema `{template}`")));
        } else if let Some(extension) = own.find_map(|function| function.extension.as_ref()) {
            let error =
                span.error(format!("`{template}` holds the extension `{extension}`, which no other schema can have"));
            report.error(error.with_help("choose a template that holds only what each tenant has"));
        }
    }
}
