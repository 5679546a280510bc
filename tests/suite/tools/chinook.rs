//! The tools on the Chinook database and its acceptance policy.

use serde_json::json;

use super::Project;
use crate::support::shared;

const JANE: &str = "--as jane --user-id 3 --role sales";

#[tokio::test]
#[ignore = "reads third-party files"]
async fn the_tools_give_the_expected_figures() {
    let database = crate::chinook::chinook().await;
    let project = Project::new(Some(&database));
    ["acl", "old"].iter().for_each(|folder| project.copy(&shared("acceptance/chinook/acl"), folder));
    assert_eq!(project.json("check --allow open-save")["diagnostics"], json!([]));
    let open = super::warnings::warnings(&project, "open-save");
    assert!(open.len() == 1 && open[0].contains("the role `sales` can give a `Customer` away"), "{open:?}");
    assert_eq!(project.run("fmt --check").status, 0);

    let cells = project.json(&format!("audit {JANE}"));
    let reads = |object: &str| {
        let mut cells = cells.as_array().unwrap().iter();
        cells.find(|cell| cell["object"] == object && cell["permission"] == "read").unwrap()["rows"].as_u64().unwrap()
    };
    assert_eq!(["Customer", "Invoice", "Invoice_line", "Employee.birth_date"].map(reads), [21, 144, 768, 1]);
    assert_eq!(project.json(&format!("explain Invoice 96 {JANE}"))["rules"][0]["values"], json!({"total": 21.86}));

    project.edit("acl/sales.acl", "total > 20", "total > 25");
    let changes = project.json(&format!("diff @/old @/acl {JANE}"));
    let of_jane = changes["changes"].as_array().unwrap().iter().find(|change| change["principal"] == "jane").unwrap();
    assert_eq!((&changes["widens"], &of_jane["keys"]), (&json!(true), &json!(["96", "194"])));
    assert_eq!(project.run("diff @/acl @/old").status, 0);
}
