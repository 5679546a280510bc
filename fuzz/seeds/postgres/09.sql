insert into doc (id, project_id, title) select id + 10, 1, pin from person where true on conflict do nothing returning title
