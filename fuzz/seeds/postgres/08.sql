insert into doc (id, project_id, title) values (5, 1, 'a'), (1, 1, 'b') on conflict (id) do update set title = doc.title || excluded.title returning *
