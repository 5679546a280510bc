with c as (select id from doc) select x'41', 0x1F, name glob '[a-z]*', pin regexp '2' collate nocase from person where id in c
