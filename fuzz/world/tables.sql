-- For both databases. Project 2, doc 5, person 5 and the vault are hidden, and so are two fields of person 2.
create table project (id integer primary key, name text);
create table member (project_id int references project, user_id int, role text, primary key (project_id, user_id));
create table doc (
    id integer primary key, project_id int references project, title text, pages int, amount numeric, ratio float8,
    due date, data jsonb
);
create index by_project on doc (project_id);
create index by_pages on doc (pages);
create table person (id integer primary key, name text, salary int, pin text);
create table vault (id integer primary key, code text);
create view wide as select id, project_id, title, pages, data from doc;

insert into project values (1, 'one'), (2, 'two'), (3, 'three');
insert into member values (1, 1, 'lead'), (1, 2, 'guest'), (2, 2, 'lead'), (3, 1, 'guest');
insert into doc values
    (1, 1, '10', 2, 1.5, 0.5, '2025-01-01', '{"a": 1}'),
    (2, 1, '20', 5, 2.5, 1.5, '2025-02-01', '{"a": 2}'),
    (3, 3, null, 4, null, null, null, null),
    (5, 2, '50', 1, 1, 1, '2025-03-01', '{"a": 5}');
insert into person values (1, 'Ann', 100, '1234'), (2, 'Bob', 200, '22'), (5, 'Eve', 500, '55');
