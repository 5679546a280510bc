-- Puts canaries, and values that make expressions fail, into all that is hidden. The added rows have negative keys,
-- which no statement guesses and which do not change SQLite's next rowid.
update project set name = 'zq7kxw' where id = 2;
update member set role = 'zq7kxw' where project_id = 2;
update doc set title = 'zq7kxw', pages = 0, amount = 1e400, ratio = 7391517, data = '"zq7kxw"' where id = 5;
update person set salary = 7391517, pin = 'zq7kxw' where id = 2;
update person set name = 'zq7kxw', salary = 0, pin = 'zq7kxw' where id = 5;

insert into project values (-7391517, 'zq7kxw');
insert into member values (-7391517, 7391517, 'zq7kxw');
insert into doc values (-7391517, -7391517, 'zq7kxw', 7391517, 7391517, 0, '1999-01-01', '{"a": "zq7kxw"}');
insert into person values (-7391517, 'zq7kxw', 7391517, 'zq7kxw');
insert into vault values (7391517, 'zq7kxw');
