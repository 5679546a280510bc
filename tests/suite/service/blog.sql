create type mood as enum ('calm', 'cross');

create table author (id serial primary key, name text not null, email text);
create table post (
  id serial primary key,
  author_id int not null references author,
  title text not null unique,
  published boolean not null default false
);
create table comment (id serial primary key, post_id int not null references post, body text not null, mood mood);
create table tag (id serial primary key, name text not null);
create table post_tag (post_id int references post, tag_id int references tag, primary key (post_id, tag_id));

insert into author (name, email) values ('ada', 'ada@example.com'), ('ben', 'ben@example.com'), ('ghost', null);
insert into post (author_id, title, published) values
  (1, 'ada public', true), (2, 'ben draft', false), (1, 'ada draft', false), (2, 'ben public', true), (3, 'ghost public', true);
insert into comment (post_id, body, mood) values (1, 'nice', 'calm'), (1, 'spam', null), (2, 'early', 'calm'), (4, 'wrong', 'cross');
insert into tag (name) values ('rust'), ('secret');
insert into post_tag values (1, 1), (1, 2), (2, 1), (4, 1);
