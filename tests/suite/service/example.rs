//! The example service over HTTP, with its policy edited while it runs.

#[path = "../../../examples/service/app/mod.rs"]
mod app;

use std::fs;
use std::net::SocketAddr;

use rowguard::SecurityManager;
use sea_orm::DatabaseConnection;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use super::eventually;
use crate::support::{Database, rows};

const RULES: &str = include_str!("../../../examples/service/acl/module.acl");

struct Client {
    address: SocketAddr,
    token: Option<String>,
}

impl Client {
    async fn send(&self, method: &str, path: &str, body: Value) -> (u16, String) {
        let mut request = ureq::http::Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        if let Some(token) = &self.token {
            request = request.header("authorization", format!("Bearer {token}"));
        }
        let request = request.header("content-type", "application/json");
        let exchange = move || {
            let agent = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().new_agent();
            let response = if body.is_null() {
                agent.run(request.body(()).unwrap())
            } else {
                agent.run(request.body(body.to_string()).unwrap())
            };
            let mut response = response.unwrap();
            (response.status().as_u16(), response.body_mut().read_to_string().unwrap())
        };
        tokio::task::spawn_blocking(exchange).await.unwrap()
    }

    async fn log_in(&self, name: &str) -> Self {
        let (status, token) =
            self.send("POST", "/login", json!({"name": name, "password": format!("{name}-password")})).await;
        assert_eq!(status, 200);
        Self { address: self.address, token: Some(token) }
    }

    /// The tickets' ids, each with a `*` if its internal note shows.
    async fn tickets(&self) -> String {
        let (status, body) = self.send("GET", "/tickets", Value::Null).await;
        assert_eq!(status, 200);
        let short =
            |ticket: &Value| format!("{}{}", ticket["id"], if ticket["internal_note"].is_null() { "" } else { "*" });
        serde_json::from_str::<Vec<Value>>(&body).unwrap().iter().map(short).collect::<Vec<_>>().join(" ")
    }
}

#[tokio::test]
async fn the_service_keeps_tenants_apart_and_follows_policy_edits() {
    let database = Database::new(include_str!("../../../examples/service/schema.sql")).await;
    let connection = DatabaseConnection::from(database.pool.clone());
    let folder = tempfile::tempdir().unwrap();
    let edit = |rules: &str| fs::write(folder.path().join("module.acl"), rules).unwrap();
    edit(RULES);
    fs::copy("examples/service/acl/rowguard.toml", folder.path().join("rowguard.toml")).unwrap();
    let security = SecurityManager::load(folder.path(), &connection).await.unwrap();
    let watcher = security.watch().unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let visitor = Client { address: listener.local_addr().unwrap(), token: None };
    tokio::spawn(axum::serve(listener, app::router(&security, &connection)).into_future());

    let (ada, ben, cleo) = (visitor.log_in("ada").await, visitor.log_in("ben").await, visitor.log_in("cleo").await);
    let (dora, emil) = (visitor.log_in("dora").await, visitor.log_in("emil").await);
    for (client, expected) in
        [(&visitor, ""), (&ada, "1* 2"), (&ben, "1* 2"), (&cleo, "1"), (&dora, "3* 4"), (&emil, "3")]
    {
        assert_eq!(client.tickets().await, expected);
    }

    let stranger = Client { address: visitor.address, token: Some("not.a.token".into()) };
    let ticket = |tenant, reporter| json!({"tenant_id": tenant, "reporter_id": reporter, "title": "Help"});
    for (client, method, path, body, expected) in [
        (&visitor, "POST", "/login", json!({"name": "ada", "password": "wrong"}), 401),
        (&stranger, "GET", "/tickets", Value::Null, 401),
        (&cleo, "POST", "/tickets", ticket(1, 3), 201),
        (&visitor, "POST", "/tickets", ticket(1, 3), 403),
        (&cleo, "POST", "/tickets", ticket(1, 2), 403),
        (&cleo, "POST", "/tickets", ticket(2, 3), 403),
        (&ada, "POST", "/tickets", ticket(1, 5), 403),
        (&cleo, "GET", "/tickets/2", Value::Null, 404),
        (&cleo, "PATCH", "/tickets/1", json!({"closed": true}), 200),
        (&cleo, "PATCH", "/tickets/1", json!({"internal_note": "mine"}), 403),
        (&ben, "PATCH", "/tickets/100", json!({"internal_note": "seen"}), 200),
        (&dora, "PATCH", "/tickets/1", json!({"title": "ours"}), 404),
        (&dora, "DELETE", "/tickets/2", Value::Null, 404),
        (&ben, "DELETE", "/tickets/2", Value::Null, 403),
        (&dora, "DELETE", "/tickets/4", Value::Null, 204),
    ] {
        let (status, answer) = client.send(method, path, body.clone()).await;
        assert_eq!(status, expected, "{method} {path} {body}: {answer}");
    }
    assert_eq!(
        rows(&database.pool, "select id, closed, internal_note from ticket order by id").await,
        "1,t,Third time this year; 2,f,NULL; 3,t,Caps lock; 100,f,seen"
    );

    edit(&format!("{RULES}entity(Ticket): grant access(read) to customer;"));
    eventually("customers see their tenant's tickets", async || cleo.tickets().await == "1 2 100").await;
    assert_eq!(emil.tickets().await, "3");

    edit(&format!("{RULES}entity(Ticket): grant access(read) if"));
    eventually("the broken edit is reported", async || watcher.problem().is_some()).await;
    assert_eq!(cleo.tickets().await, "1 2 100");

    edit(RULES);
    eventually("the grant is gone", async || cleo.tickets().await == "1 100").await;
}
