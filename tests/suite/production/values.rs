//! Values that are easily taken for others: long numbers, and text in a database that is not in UTF8.

use rowguard::Principal;
use serde_json::{Value, json};
use sqlx::PgPool;

use crate::support::{Database, policy, rowguard, rows, try_load};

const ACCOUNTS: &str = "
    create table account (id int primary key, code text, amount numeric);
    insert into account values
        (1, '100000000000000000000', 100000000000000000000), (2, '100000000000000000001', 100000000000000000001),
        (3, '1.1', 1.1), (4, '1.10', 1.100000000000000000001), (5, '7', 7);";

#[tokio::test]
async fn a_number_from_json_is_its_exact_value_or_fits_nothing() {
    let (database, folder) = (Database::new(ACCOUNTS).await, tempfile::TempDir::new().unwrap());
    let (url, path) = (database.url(), folder.path().to_str().unwrap());
    for (column, number, from_text, from_a_float) in [
        ("code", "100000000000000000001", "2", ""),
        ("amount", "100000000000000000001", "2", ""),
        ("code", "1.10", "", ""),
        ("amount", "1.10", "3", "3"),
        ("code", "1.1", "3", ""),
        ("code", "7", "5", "5"),
    ] {
        let rules = format!("entity(Account): grant access(read) if {column} == principal.code;");
        std::fs::write(folder.path().join("module.acl"), &rules).unwrap();
        let attribute = format!("code={number}");
        let args =
            ["query", "--policy", path, "--database", &url, "--as", "ada", "--attr", &attribute, "--format", "csv"];
        let printed = rowguard(&[&args[..], &["select id from account"]].concat(), "").stdout;
        assert_eq!(printed.trim_start_matches("id").trim(), from_text, "{column} {number}");

        let claims: Value = serde_json::from_str(&format!(r#"{{"sub": "ada", "code": {number}}}"#)).unwrap();
        let db = database.secured(&rules, Principal::from_claims(claims)).await;
        assert_eq!(rows(&db, "select id from account").await, from_a_float, "{column} {number}");
    }
}

#[tokio::test]
async fn a_long_number_in_a_request_or_an_object_is_not_rounded_to_another() {
    let (rules, folder) =
        ("entity(Account): grant access(read) if amount == principal.code;", tempfile::TempDir::new().unwrap());
    std::fs::write(folder.path().join("module.acl"), rules).unwrap();
    let [round, exact] = ["100000000000000000000", "100000000000000000001"];
    for (code, amount, is_granted) in
        [(exact, exact, true), (exact, round, false), (round, exact, false), ("1.1", "1.100000000000000000001", false)]
    {
        let request = format!(
            r#"{{"principal": {{"name": "a", "attributes": {{"code": {code}}}}}, "action": "read",
                "resource": {{"type": "Account", "attributes": {{"amount": {amount}}}}}}}"#
        );
        let decided = rowguard(&["decide", "--policy", folder.path().to_str().unwrap(), "--request", "-"], &request);
        assert_eq!(decided.status == 0, is_granted, "{request}: {decided:?}");
    }

    let security = Database::new(ACCOUNTS).await.load(rules).await;
    let guard = security.context(Principal::named("ada").attribute("code", round)).guard("entity", "Account");
    assert!(guard.check_json("access(read)", &json!({"amount": round})).unwrap().is_granted());
    let rounded: Value = serde_json::from_str(&format!(r#"{{"amount": {exact}}}"#)).unwrap();
    assert!(!guard.check_json("access(read)", &rounded).is_ok_and(|decision| decision.is_granted()));
}

#[tokio::test]
async fn a_pattern_hides_its_rows_in_any_encoding_or_does_not_load() {
    let server = Database::new("").await;
    for (encoding, takes_umlauts) in [("SQL_ASCII", false), ("WIN1252", false), ("LATIN1", true)] {
        let name = format!("{}_{}", server.pool.connect_options().get_database().unwrap(), encoding.to_lowercase());
        server.run(&format!("create database {name} template template0 encoding '{encoding}' locale 'C'")).await;
        let pool = PgPool::connect_with((*server.pool.connect_options()).clone().database(&name)).await.unwrap();
        let letters =
            "create table letter (title text); insert into letter values ('Kündigung 1'), ('Secret ü'), ('Hello')";
        sqlx::raw_sql(letters).execute(&pool).await.unwrap();
        let shown = async |condition: &str| {
            let rules = format!("entity(Letter): grant access(read); deny access if {condition};");
            let security = try_load(&pool, policy(&rules, "")).await.map_err(|error| error.to_string())?;
            let db = security.context(Principal::named("ada").attribute("word", "KÜNDIGUNG 1")).secure(&pool);
            Ok::<_, String>(rows(&db, "select title from letter order by 1").await)
        };

        assert_eq!(shown(r#"title ~= "secret*""#).await.unwrap(), "Hello; Kündigung 1");
        assert_eq!(shown("title ~= principal.word").await.unwrap(), if takes_umlauts { "Hello; Secret ü" } else { "" });
        match shown(r#"title ~= "Kündigung*""#).await {
            Ok(titles) => assert!(takes_umlauts && titles == "Hello; Secret ü", "{encoding}: {titles}"),
            Err(error) => assert!(!takes_umlauts && error.contains("encoding is not UTF8"), "{encoding}: {error}"),
        }
        pool.close().await;
        server.run(&format!("drop database {name} with (force)")).await;
    }
}
