-- What guards rely on of some tables, as one JSON array in the form of the catalog's. A list of their schemas and names
-- follows this text. It runs on the application's connection, so it is quick and sets nothing.
select coalesce(json_agg(json_build_object(
  'id', json_build_object('schema', s.nspname, 'name', c.relname),
  'kind', case
    when c.relkind = 'p' then 'partitioned'
    when c.relkind <> 'r' then 'view'
    when exists (select from pg_inherits where inhparent = c.oid) then 'parent'
    else 'table'
  end,
  'columns', array(
    select json_build_object(
      'name', a.attname,
      'base_type', (
        with recursive beneath as (
          select own.typtype, own.typbasetype, own.typname, own.typnamespace
          union all
          select t.typtype, t.typbasetype, t.typname, t.typnamespace from beneath b join pg_type t on t.oid = b.typbasetype
        )
        select json_build_object('schema', (select nspname from pg_namespace where oid = typnamespace), 'name', typname)
        from beneath where typtype <> 'd'
      ),
      'declared_type', '',
      'deterministic_collation', coalesce((select collisdeterministic from pg_collation where oid = a.attcollation), true),
      'nullable', not a.attnotnull,
      'generated', a.attidentity <> '' or a.attgenerated <> '',
      'default', coalesce(
        (select pg_get_expr(adbin, adrelid) from pg_attrdef where adrelid = c.oid and adnum = a.attnum),
        pg_get_expr(own.typdefaultbin, 0)
      )
    )
    from pg_attribute a join pg_type own on own.oid = a.atttypid
    where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped
    order by a.attnum
  ),
  'key', coalesce(keys.own, '[]'),
  'key_is_deferrable', coalesce(keys.is_deferrable, false),
  'foreign_keys', coalesce(keys.others, '[]'),
  'interceptions', array(
    select event || case when is_instead then '_rule' else '_also_rule' end from pg_rewrite
    join (values ('2', 'update'), ('3', 'insert'), ('4', 'delete')) events (type, event) on type = ev_type::text
    where ev_class = c.oid
    union
    select kind from pg_trigger, (values (4, 'insert_trigger'), (8, 'delete_trigger')) events (bit, kind)
    where tgrelid = c.oid and tgtype & 1 <> 0 and tgtype & 66 <> 0 and tgtype & bit <> 0
  )
)), '[]')::text
from pg_class c
join pg_namespace s on s.oid = c.relnamespace
cross join lateral (
  select (json_agg(k.columns) filter (where k.contype = 'p')) -> 0 as own,
         bool_or(k.condeferrable) filter (where k.contype = 'p') as is_deferrable,
         json_agg(json_build_object(
           'columns', k.columns, 'references', k.referenced, 'validated', k.convalidated and not k.condeferrable,
           'parent', (select json_build_object('schema', nspname, 'name', relname)
                      from pg_class p join pg_namespace n on n.oid = p.relnamespace where p.oid = k.confrelid)
         )) filter (where k.contype = 'f') as others
  from (
    select contype, condeferrable, convalidated, confrelid,
           array(select (select attname from pg_attribute where attrelid = conrelid and attnum = n) from unnest(conkey) n) as columns,
           array(select (select attname from pg_attribute where attrelid = confrelid and attnum = n) from unnest(confkey) n) as referenced
    from pg_constraint where conrelid = c.oid and contype in ('p', 'f')
  ) k
) keys
where c.relkind in ('r', 'p', 'v', 'm', 'f') and (s.nspname, c.relname) in
