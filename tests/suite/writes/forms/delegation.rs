//! No write earns its own permission through `may`, a tree or another entity.

use super::{ada, assert_ends};
use crate::support::{Engine, on_both};

const TABLES: &str = "
    create table team (id int primary key, region text); insert into team values (1, 'north'), (2, 'south');
    create table seat (id integer primary key, team_id int references team, person int);
    insert into seat values (1, 1, 1), (2, 2, 2);
    create table report (id int primary key, region text); insert into report values (1, 'north'), (2, 'south');
    create table folder (id integer primary key, parent_id int references folder, owner int);
    insert into folder values (1, null, 1), (2, 1, null), (3, 2, null), (4, null, 2), (5, 4, null);";
const OPEN: &str = "entityManager(*): grant create; entity(Team, Seat, Folder): grant access(read);
    entity(Team): grant access if relSeat.person == principal.user_id;";

on_both!(
    an_outsider_cannot_seat_themselves,
    a_new_row_opens_only_what_points_at_it,
    a_tree_is_judged_as_it_was_and_as_it_is_left
);

async fn an_outsider_cannot_seat_themselves<DB: Engine>() {
    for condition in [
        "may(write, relTeam)",
        "exists(Seat where team_id == this.team_id and person == principal.user_id)",
        "exists(Team where pk == this.team_id and may(write))",
    ] {
        let cases = [
            ("insert into seat values (3, 1, 7) returning id", "3"),
            ("insert into seat values (3, 2, 1)", "denied: save Seat"),
            ("update seat set person = 1 where id = 2", "denied: save Seat"),
        ];
        let rules = format!("{OPEN} entity(Seat): grant access; deny save unless {condition};");
        assert_ends::<DB>(TABLES, [&rules, ""], ada(), &cases).await;
    }
}

async fn a_new_row_opens_only_what_points_at_it<DB: Engine>() {
    let rules = format!(
        "{OPEN} entity(Seat): deny save unless may(write, relTeam);
         entity(Report): grant access(read) if exists(Team where region == this.region and may(write));"
    );
    let cases = [
        ("insert into team values (3, 'west'); insert into seat values (3, 3, 1) returning id", "3"),
        ("insert into team values (3, 'south'); select id from report", "1"),
    ];
    assert_ends::<DB>(TABLES, [&rules, ""], ada(), &cases).await;
}

async fn a_tree_is_judged_as_it_was_and_as_it_is_left<DB: Engine>() {
    for condition in ["may(write, relParent)", "relParent.relParent*.owner == principal.user_id"] {
        let rules = format!(
            "{OPEN} entity(Folder): grant access, delete if owner == principal.user_id or may(write, relParent);
             deny save unless parent_id == null or {condition};"
        );
        let cases = [
            ("insert into folder values (6, 3, null) returning id", "6"),
            ("insert into folder values (6, 5, 1)", "denied: save Folder"),
            ("insert into folder values (6, 3, null); insert into folder values (7, 6, null) returning id", "7"),
            ("update folder set parent_id = 1 where id = 3 returning id", "3"),
            ("update folder set parent_id = 3 where id = 2", "denied: save Folder"),
            ("update folder set owner = 1 where id = 5", "denied: access(write) Folder.owner"),
            ("delete from folder where id = 3 returning id", "3"),
            ("delete from folder where id = 5", "denied: delete Folder"),
        ];
        assert_ends::<DB>(TABLES, [&rules, ""], ada(), &cases).await;
    }
}
