-- The tables that the docs' examples speak of. It runs on Postgres and on SQLite.
create table employee (id integer primary key, name text not null unique, salary integer);
create table customer (
  id integer primary key, country text, phone text, email text, support_rep_id integer references employee
);
create table invoice (
  id integer primary key, customer_id integer not null references customer, invoice_date date, total numeric(10, 2)
);
create table project (id integer primary key);
create table membership (project_id integer references project, employee_id integer references employee, since date);
create table task (id integer primary key, due text, done integer);
create table t_legacy (id integer, c_nm text, emp text);
create table doc (
  id integer primary key, title text, owner integer, tenant_id integer, shared boolean, published boolean
);
create table folder (id integer primary key, parent_id integer references folder, owner integer, sealed boolean);
create table remark (id integer primary key, kind text, target text);
create table stream (id integer primary key);
create table app (id integer primary key, owner text, published boolean, stream_id integer references stream);

insert into doc values (1, 'Plan', 7, 1, true, true);
