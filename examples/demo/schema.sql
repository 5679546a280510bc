-- A made-up studio: its people, their projects and their tasks. It runs on Postgres and on SQLite.
create table person (
  id integer primary key,
  name text not null,
  salary integer
);

create table project (
  id integer primary key,
  name text not null,
  published boolean not null default false,
  budget integer,
  lead_id integer not null references person
);

create table project_member (
  project_id integer not null references project,
  member_id integer not null references person,
  primary key (project_id, member_id)
);

create table task (
  id integer primary key,
  project_id integer not null references project,
  assignee_id integer references person,
  title text not null,
  due date
);

create index project_lead_id_idx on project (lead_id);
create index project_member_member_id_idx on project_member (member_id);
create index task_project_id_idx on task (project_id);
create index task_assignee_id_idx on task (assignee_id);

insert into person values (1, 'ada', 98000), (2, 'ben', 76000), (3, 'cleo', 81000), (4, 'dora', 120000);

insert into project values
  (1, 'Website', true, 20000, 1),
  (2, 'Mobile app', false, 85000, 1),
  (3, 'Office move', false, 0, 2),
  (4, 'Merger', false, 400000, 4);

insert into project_member values (1, 2), (2, 2), (3, 3);

insert into task values
  (1, 1, 2, 'Redraw the logo', '2099-01-15'),
  (2, 2, 1, 'Ship the beta', '2099-06-30'),
  (3, 3, 3, 'Book the movers', '2025-12-20'),
  (4, 4, 4, 'Sign the letter of intent', null);
