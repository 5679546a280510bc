//! How the names in rules find tables, columns and relations.

use super::{assert_each, assert_rows, errors_against, with_roles};
use crate::support::{Database, policy, rows};

const NAMES: &str = r#"
    create table invoice_line (id int primary key, unit_price int);
    create table nice_invoice_line (id int);
    create table nice_event (id int, pk int primary key);
    create table events (id int);
    create table boxes (id int primary key, pk int);
    create table crate (id int, box_id int references boxes);
    create table companies (id int primary key);
    create table "Order Item" (id int primary key, "Unit""s" int, "isOpen" bool);
    create table "ShipTo" (id int primary key, "CompanyId" int references companies);
    create schema audit;
    create table audit.invoice_line (id int primary key, line_id int references public.invoice_line);
    create table audit.trail (id int primary key);
    insert into invoice_line values (1, 10), (2, 20);
    insert into nice_event values (1, 2), (2, 1);
    insert into boxes values (1, 2), (2, 1);
    insert into crate values (7, 1), (8, 2);
    insert into companies values (1), (2);
    insert into "Order Item" values (1, 1, true), (2, 2, false);
    insert into "ShipTo" values (1, 2), (2, 1);
    insert into audit.invoice_line values (7, 1), (8, 2);
    insert into audit.trail values (1);

    create type mood as enum ('calm', 'wild');
    create domain feeling as mood;
    create domain positive as int check (value > 0);
    create domain small as positive check (value < 10);
    create table pet (id small primary key, mood feeling, former mood);
    insert into pet values (1, 'calm', 'calm'), (2, 'wild', 'calm');
    create view wild_pet as select * from pet where mood::mood = 'wild';
    create materialized view pet_copy as select * from pet;
    create table reading (id int primary key, pet_id int references pet) partition by range (id);
    create table reading_old partition of reading for values from (0) to (10);
    create table reading_new partition of reading for values from (10) to (20);
    create table alarm (id int primary key, reading_id int references reading);
    insert into reading values (1, 1), (11, 2);
    insert into alarm values (1, 1), (2, 11);"#;

const RELATIONS: &str = "
    create table employee (id int primary key, name text, reports_to int references employee);
    create table customer (id int primary key, support_rep_id int references employee, name text);
    create table deal (id int primary key, fk_seller int references employee, buyer int references employee, size int);
    create table skill (id int primary key, name text);
    create table employee_skill (id serial primary key, employee_id int references employee, skill_id int references skill);
    create table rating (id int primary key, customer_id int references customer, skill_id int references skill, stars int);
    create table friendship (customer_id int references customer, friend_id int references customer);
    create table room (tenant_id int, id int, name text, primary key (tenant_id, id));
    create table seat (id int primary key, tenant_id int, room_id int, foreign key (tenant_id, room_id) references room);
    create table t_legacy (id int, c_nm text, emp text, user_name text, username text);
    create table visit (id int, maid int references employee, guest int references employee);
    create table twin_set (id int);
    create table twinset (id int);
    insert into employee values (1, 'ann', null), (2, 'bob', 1), (3, 'cyd', 2);
    insert into customer values (1, 2, 'acme'), (2, 3, 'bolt');
    insert into deal values (1, 1, 2, 5), (2, 2, 3, 9);
    insert into visit values (1, 3, 1);
    insert into skill values (1, 'sql'), (2, 'law');
    insert into employee_skill (employee_id, skill_id) values (1, 1), (2, 1), (2, 2);
    insert into rating values (1, 1, 2, 5);
    insert into friendship values (1, 2);
    insert into room values (1, 1, 'red'), (2, 1, 'blue');
    insert into seat values (1, 1, 1), (2, 2, 1), (3, null, 1);
    insert into t_legacy values (1, 'old', 'ann'), (2, 'new', 'cyd'), (3, 'odd', 'nobody');";

#[tokio::test]
async fn entities_and_fields_are_found_under_each_spelling() {
    let config = r#"entity."Order Item".fields.units = 'Unit"s'"#;
    let cases = [
        ("Invoice_line", "invoice_line", "unit_price == 10", "1"),
        ("InvoiceLine", "invoice_line", "unitPrice == 20", "2"),
        ("Invoice_line", "nice_invoice_line", "true", ""),
        ("Invoice_line", "audit.invoice_line", "true", ""),
        ("audit.Invoice_line", "audit.invoice_line", "relLine.unit_price == 20", "8"),
        ("Invoice_line", "invoice_line", "relInvoice_line.pk == 7", "1"),
        ("Event", "nice_event", "pk == 1", "2"),
        ("Box", "boxes", "pk == 1", "2"),
        ("Box", "boxes", "KEYS(1)", "1"),
        ("Crate", "crate", "relBox == 1", "7"),
        ("Company", "companies", "pk == 2", "2"),
        ("Company", "companies", "relShip_to.pk == 1", "2"),
        ("Ship_to", r#""ShipTo""#, "relCompany.pk == 1", "2"),
        ("'Order Item'", r#""Order Item""#, "is_open", "1"),
        ("'Order Item'", r#""Order Item""#, "units == 2", "2"),
        ("Pet", "pet", "pk < 20 and mood == 'wild'", "2"),
        ("Pet", "pet", "mood == former and pk == principal.user_id", "1"),
        ("Pet", "pet", "mood in ('calm') or mood ~= 'W*'", "1 2"),
        ("Pet", "wild_pet", "true", ""),
        ("Wild_pet", "wild_pet", "mood != null", "2"),
        ("Pet_copy", "pet_copy", "id == 1", "1"),
        ("Reading", "reading", "relPet.mood == 'wild'", "11"),
        ("Reading", "reading_new", "true", ""),
        ("Reading_new", "reading_new", "relPet.pk == 2", "11"),
        ("Pet", "pet", "relReading.relAlarm.pk == 2", "2"),
        ("Alarm", "alarm", "relReading.pet_id == 1", "1"),
        ("*", "audit.trail", "true", "1"),
        ("*", "reading_old", "true", "1"),
        ("audit.*", "audit.trail", "true", "1"),
        ("audit.*", "invoice_line", "true", ""),
        ("Compan*, Pet", "companies", "pk == 1", "1"),
    ];
    assert_rows(&Database::new(NAMES).await, config, &with_roles(&[]), &cases).await;
}

#[tokio::test]
async fn relations_come_from_foreign_keys_and_from_the_settings() {
    let config = r#"
        [entity.Archive]
        table = "t_legacy"
        key = ["id"]
        fields = { label = "c_nm" }
        relations.relClerk = { to = "Employee", columns = ["emp"], references = ["name"], reverse = "relFiled" }
        [entity.Customer.relations]
        relRated = { to = "Skill", through = "rating", reverse = "relRater" }
        relAdmirer = { to = "Customer", through = "friendship", columns = ["friend_id"] }
        advisor = { to = "Employee" }"#;
    let cases = [
        ("Customer", "customer", "relSupport_rep.name == 'bob'", "1"),
        ("Customer", "customer", "relEmployee.name == 'cyd'", "2"),
        ("Customer", "customer", "relSupportRep == 3", "2"),
        ("Deal", "deal", "relSeller.name == 'bob'", "2"),
        ("Deal", "deal", "relBuyer.name == 'bob'", "1"),
        ("Employee", "employee", "relReports_to.relReports_to.name == 'ann'", "3"),
        ("Employee", "employee", "exists(relEmployee_reports_to)", "1 2"),
        ("Employee", "employee", "relCustomer.name == 'acme'", "2"),
        ("Employee", "employee", "relDeal_seller.size == 9", "2"),
        ("Employee", "employee", "relDeal_buyer.size == 9", "3"),
        ("Visit", "visit", "relMaid.name == 'cyd'", "1"),
        ("Employee", "employee", "exists(relVisit_maid)", "3"),
        ("Employee", "employee", "relSkill.name == 'sql'", "1 2"),
        ("Skill", "skill", "count(relEmployee) == 2", "1"),
        ("Skill", "skill", "relRating.stars == 5", "2"),
        ("Customer", "customer", "relFriend.name == 'bolt'", "1"),
        ("Seat", "seat", "relRoom.name == 'blue'", "2"),
        ("Seat", "seat", "relRoom == null", "3"),
        ("Room", "(select tenant_id as id from room) r", "relSeat.pk == 2", "2"),
        ("Archive", "t_legacy", "label == 'old' or pk == 3", "1 3"),
        ("Archive", "t_legacy", "relClerk.pk == 3", "2"),
        ("Archive", "t_legacy", "relClerk == null", "3"),
        ("Employee", "employee", "relFiled.label == 'old'", "1"),
        ("Customer", "customer", "relRated.name == 'law'", "1"),
        ("Skill", "skill", "exists(relRater)", "2"),
        ("Customer", "customer", "relAdmirer.name == 'acme'", "2"),
        ("Customer", "customer", "advisor.name == 'bob'", "1"),
    ];
    assert_rows(&Database::new(RELATIONS).await, config, &with_roles(&[]), &cases).await;
}

#[tokio::test]
async fn a_link_row_shows_when_both_ends_do() {
    let database = Database::new(RELATIONS).await;
    let security = database
        .load(
            "entity(Employee, Skill): grant;
             entity(*): grant to wide;
             entity(Employee): deny to narrow, wide if name == 'ann';
             entityPath(Skill, relEmployee): deny to masked if name == 'law';
             entity(Employee_s*): deny to blind;",
        )
        .await;
    let mut outcomes = Vec::new();
    for (role, ids) in [("plain", "1; 2; 3"), ("narrow", "2; 3"), ("wide", "2; 3"), ("masked", "1; 2"), ("blind", "")] {
        let db = security.context(with_roles(&[role])).secure(&database.pool);
        outcomes.push((role, rows(&db, "select id from employee_skill order by id").await, ids));
    }
    assert_each(outcomes);
    let own_rules = database.secured("entity(Employee_skill): grant if skill_id == 2;", with_roles(&[])).await;
    assert_eq!(rows(&own_rules, "select id from employee_skill").await, "3");
}

#[tokio::test]
async fn a_name_that_fits_several_things_or_none_is_an_error() {
    let database = Database::new(&format!("{RELATIONS} create schema audit; create table audit.trail (id int)")).await;
    let rules = "entity(TwinSet, Trail): grant;
                 entity(Deal): grant if exists(relEmployee);
                 entity(Employee): grant if exists(relDeal);
                 entity(T_legacy): grant if userName == 'a' or pk == 1;
                 entity(Room): grant if pk == 1;";
    let help = "use a name that fits only one, or give it a name in rowguard.toml";
    assert_eq!(
        errors_against(&database, rules, "").await,
        [
            &format!("TwinSet => `TwinSet` fits several tables: `public.twin_set` and `public.twinset` => {help}"),
            "Trail => unknown entity `Trail` => `audit.Trail` is not on the search path; name it with its schema",
            &format!("relEmployee => `relEmployee` fits several things: `relBuyer` and `relSeller` => {help}"),
            &format!("relDeal => `relDeal` fits several things: `relDeal_buyer` and `relDeal_seller` => {help}"),
            &format!("userName => `userName` fits several things: `user_name` and `username` => {help}"),
            "pk => `T_legacy` has no primary key => give it a `key` in rowguard.toml",
            "pk => the key of `Room` has several columns => compare `tenant_id` and `id` one by one",
        ]
    );
    let config = r#"
        entity.Gone.table = "nowhere"
        entity.Skill.fields.label = "nam"
        entity.Deal.relations.a = { to = "Skill" }
        entity.Customer.relations.b = { to = "Skill", columns = ["name"] }
        entity.Seat.relations.c = { to = "Skill", through = "rating" }"#;
    assert_eq!(
        errors_against(&database, "", config).await,
        [
            r#""nowhere" => unknown entity `nowhere`"#,
            r#""nam" => `Skill` has no field `nam` => did you mean `name`?"#,
            "a => `a` needs as many `columns` as it has `references` => `references` defaults to the other entity's key",
            "b => `name` and `id` have types that do not fit",
            r#""rating" => `rating` does not have exactly one relation to each of `Seat` and `Skill` => set `columns` to those that point at this entity, and `references` to those that point at the other"#,
        ]
    );
}

#[tokio::test]
async fn the_settings_cannot_take_a_name_that_is_in_use() {
    let database = Database::new(RELATIONS).await;
    let config = r#"
        entity.Skill.table = "deal"
        entity.Seat.fields.room_id = "id"
        entity.Visit.relations.relMaid = { to = "Employee", columns = ["guest"], reverse = "name" }"#;
    let help = "choose another name, or give that one a new name too";
    assert_eq!(
        errors_against(&database, "", config).await,
        [
            format!("Skill => `Skill` is already the name of the table `skill` => {help}"),
            format!("room_id => `room_id` is already the name of the column `room_id` => {help}"),
            format!("relMaid => `relMaid` is already the name of a relation to `Employee` => {help}"),
            format!(r#""name" => `name` is already the name of the column `name` => {help}"#),
        ]
    );
    let swapped = r#"
        entity.Skill.table = "deal"
        entity.Talent = { table = "skill", fields = { name = "id", label = "name" } }"#;
    database.try_load(policy("", swapped)).await.unwrap();
}

#[tokio::test]
async fn a_name_in_the_wrong_form_gets_the_right_one() {
    let rules = "entity(Deal.size): grant; entity(Seat): grant if room.name == 'a';";
    assert_eq!(
        errors_against(&Database::new(RELATIONS).await, rules, "").await,
        [
            "Deal.size => unknown entity `Deal.size` => select a field with `entityPath(Deal, size)`",
            "room => `Seat` has no field `room` => did you mean `relRoom`?",
        ]
    );
}
