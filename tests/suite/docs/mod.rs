//! The README and the other pages: each fenced block is checked by its tag, and each link is followed.

mod checkout;
mod page;
mod reader;

use page::{Block, Page};
use reader::Reader;

use crate::support::Database;

const SCHEMA: &str = include_str!("schema.sql");

const FUNCTIONS: &str = "create function slugify(text) returns text return lower($1);
    create schema billing; create function billing.net_price(numeric) returns numeric return $1";

type Checked = Result<(), String>;

fn ensure(holds: bool, otherwise: impl Into<String>) -> Checked {
    if holds { Ok(()) } else { Err(otherwise.into()) }
}

/// The rules that a page takes for granted.
fn given_rules(page: &Page) -> Option<&'static str> {
    match page.name.as_str() {
        "docs/cli.md" => {
            Some("entity(Invoice): grant access to sales if total < 5 and relCustomer.country == 'Brazil';")
        }
        "docs/guarantee.md" => Some("entity(Doc): grant access if shared; entityPath(Doc, title): deny if published;"),
        "docs/model.md" | "docs/production.md" | "docs/sqlite.md" => Some(""),
        _ => None,
    }
}

fn is_doctest(page: &Page, block: &Block) -> Checked {
    let listed = include_str!("../../../src/doctests.rs").contains(&format!("include_str!(\"../{}\")", page.name));
    ensure(listed, "src/doctests.rs does not list the page")?;
    ensure(matches!(block.tag.as_str(), "rust" | "rust,no_run"), "the tag may keep it from being compiled")
}

/// What is wrong with the page's blocks.
async fn faults(page: &Page, blocks: &[Block], database: &Database, schema: &str) -> Vec<String> {
    let reader = Reader::new(database.url(), schema).await;
    if let Some(rules) = given_rules(page) {
        reader.append("acl/module.acl", rules);
    }
    if page.name == "docs/recipes.md" {
        reader.append("acl/rowguard.toml", "edition = 2\n");
    }
    let fault = |block: &Block| {
        let checked = if block.tag.starts_with("rust") { is_doctest(page, block) } else { reader.follow(block) };
        checked.err().map(|cause| format!("{}:{}: {cause}", page.name, block.line))
    };
    blocks.iter().filter_map(fault).collect()
}

/// Each recipe starts from its own tables.
async fn faults_of_recipes(page: &Page) -> Vec<String> {
    let mut found = Vec::new();
    for recipe in page.blocks.chunk_by(|_, next| next.tag != "sql") {
        let (tables, blocks) = recipe.split_first().unwrap();
        assert!(blocks.iter().any(|block| block.text.contains("[[test]]")), "line {}", tables.line);
        found.extend(faults(page, blocks, &Database::new(&tables.text).await, &tables.text).await);
    }
    found
}

#[tokio::test]
async fn every_block_does_what_its_page_says() {
    let demo_schema = include_str!("../../../examples/demo/schema.sql");
    let (database, demo) = (Database::new(SCHEMA).await, Database::new(demo_schema).await);
    database.run(FUNCTIONS).await;
    database.run("create schema template; create table template.ledger (id int)").await;
    let (pages, mut found) = (Page::all(), Vec::new());
    for page in &pages {
        found.extend(match page.name.as_str() {
            "README.md" | "docs/authoring.md" => faults(page, &page.blocks, &demo, demo_schema).await,
            "docs/recipes.md" => faults_of_recipes(page).await,
            "docs/editions.md" => {
                let (tables, blocks) = page.blocks.split_first().unwrap();
                faults(page, blocks, &Database::new(&tables.text).await, &tables.text).await
            }
            _ => faults(page, &page.blocks, &database, SCHEMA).await,
        });
    }
    assert!(found.is_empty(), "{}", found.join("\n\n"));
    assert!(pages.iter().flat_map(|page| &page.blocks).count() > 40);
}

#[tokio::test]
async fn a_wrong_or_unchecked_block_is_a_fault() {
    let database = Database::new(SCHEMA).await;
    for (tag, text, cause) in [
        ("", "anything", "nothing checks this block"),
        ("text", "anything", "nothing checks this block"),
        ("rust", "let a = 1;", "does not list the page"),
        ("acl", "entity(Invoice):\n    grant access if totl > 1;", "no field `totl`"),
        ("toml", "timezon = 'UTC'", "timezon"),
        ("console", "$ rowguard --version\nrowguard 0.0.0", "rowguard --version"),
        ("sql", "-- select 1\nselect 2", "select 1"),
        ("sh", "rowguard check --frobnicate", "[status 2]"),
        ("sh", "scripts/demo", "there is no `scripts/demo`"),
        ("sh", "cargo run --example gone", "there is no `examples/gone/main.rs`"),
        ("sh", "scripts/test gone::away", "no test's name holds"),
    ] {
        let page = Page::parse("docs/cli.md", &format!("```{tag}\n{text}\n```\n"));
        let found = faults(&page, &page.blocks, &database, SCHEMA).await.concat();
        assert!(found.contains(cause), "{text}: {found}");
    }
}

#[test]
fn every_link_leads_somewhere() {
    let mut found = Vec::new();
    for page in Page::all() {
        let fault = |link| page.follow(link).err().map(|cause| format!("{}: {link}: {cause}", page.name));
        found.extend(page.links().into_iter().filter_map(fault));
    }
    assert!(found.is_empty(), "{}", found.join("\n"));

    let page = Page::parse("docs/cli.md", "[a](gone.md) [b](acl.md#gone) [c](acl.md#files-and-modules)");
    assert_eq!(page.links().iter().map(|link| page.follow(link).is_ok()).collect::<Vec<_>>(), [false, false, true]);
}

#[test]
fn the_readme_links_to_every_page() {
    let readme = Page::parse("README.md", include_str!("../../../README.md"));
    for page in Page::all().iter().filter(|page| page.name != readme.name) {
        assert!(readme.links().contains(&page.name.as_str()), "{}", page.name);
    }
}
