-- The catalog as one JSON document. It runs with an empty search path, so that types and defaults print with
-- their schemas. $1 is the search path to bind names by, and $2 has the schemas to leave out.
with recursive
  schemas as (
    select oid, nspname as name, nspname ~ '^pg_' or nspname = 'information_schema' as is_system from pg_namespace
  ),
  extension_members as (
    select d.classid, d.objid, e.extname
    from pg_depend d join pg_extension e on e.oid = d.refobjid
    where d.refclassid = 'pg_extension'::regclass and d.deptype = 'e'
  ),
  relations as (
    select c.oid, c.relkind, c.relispartition, c.reltuples, c.relacl, c.relrowsecurity, json_build_object('schema', s.name, 'name', c.relname) as id,
           -- An extension's views, such as pg_stat_statements, are windows on the system.
           not s.is_system and c.relkind in ('r', 'p', 'v', 'm', 'f') and not (c.relkind = 'v' and exists (
             select from extension_members m where m.classid = 'pg_class'::regclass and m.objid = c.oid
           )) as is_entity,
           s.name = any($1) as is_on_path
    from pg_class c join schemas s on s.oid = c.relnamespace
    where s.name <> all($2)
  ),
  -- What a view reads, and a table's partitions and children.
  edges (above, below) as (
    select inhparent, inhrelid from pg_inherits
    union
    select w.ev_class, d.refobjid
    from pg_rewrite w
    join relations r on r.oid = w.ev_class and r.relkind = 'v' and r.is_entity
    join pg_depend d on d.classid = 'pg_rewrite'::regclass and d.objid = w.oid and d.refclassid = 'pg_class'::regclass
    where w.ev_type = '1' and d.refobjid <> w.ev_class
  ),
  reached (above, below) as (
    select * from edges
    union
    select r.above, e.below from reached r join edges e on e.above = r.below
  ),
  reads as (
    select above as relation, json_agg(r.id order by r.id ->> 'schema', r.id ->> 'name') as list
    from reached join relations r on r.oid = below and r.is_entity
    group by above
  ),
  interceptions as (
    select relation, json_agg(distinct kind) as list
    from (
      select ev_class, event || case when is_instead then '_rule' else '_also_rule' end from pg_rewrite
      join (values ('2', 'update'), ('3', 'insert'), ('4', 'delete')) events (type, event) on type = ev_type::text
      union all
      -- The bits are: 1 for each row, 2 before, 64 instead of.
      select tgrelid, kind from pg_trigger, (values (4, 'insert_trigger'), (8, 'delete_trigger')) events (bit, kind)
      where tgtype & 1 <> 0 and tgtype & 66 <> 0 and tgtype & bit <> 0
    ) found (relation, kind)
    group by relation
  ),
  -- With a rule for updates, Postgres calls each column of a view updatable.
  ruled (relation) as (
    select coalesce(r.above, w.ev_class)
    from pg_rewrite w
    join relations v on v.oid = w.ev_class and v.relkind = 'v'
    cross join lateral (select above from reached where below = w.ev_class union all select null) r
    where w.ev_type = '2' and w.is_instead
  ),
  beneath (domain, type, modifier) as (
    select oid, typbasetype, typtypmod from pg_type where typtype = 'd'
    union all
    select b.domain, t.typbasetype, t.typtypmod from beneath b join pg_type t on t.oid = b.type and t.typtype = 'd'
  ),
  domains as (
    select b.* from beneath b join pg_type t on t.oid = b.type and t.typtype <> 'd'
  ),
  equalities as (
    select o.opcintype as type, min(s.name::text) as schema
    from pg_opclass o join pg_am m on m.oid = o.opcmethod join schemas s on s.oid = o.opcnamespace
    where m.amname = 'btree' and o.opcdefault
    group by o.opcintype
  ),
  columns as (
    select a.attrelid as relation, json_agg(json_build_object(
      'name', a.attname,
      'base_type', json_build_object('schema', s.name, 'name', t.typname),
      'declared_type', format_type(t.oid, coalesce(d.modifier, a.atttypmod)),
      'is_domain', d.domain is not null,
      'labels', (select json_agg(enumlabel order by enumsortorder) from pg_enum where enumtypid = t.oid),
      'item_enum', (
        select json_build_object(
          'id', json_build_object('schema', s.name, 'name', i.typname),
          'labels', array(select enumlabel from pg_enum where enumtypid = i.oid order by enumsortorder)
        )
        from pg_type i where i.oid = t.typelem and i.typtype = 'e'
      ),
      'equality', case
        when t.typtype in ('e', 'r', 'm') or t.oid in ('varchar'::regtype, 'cidr'::regtype, 'varchar[]'::regtype) then 'pg_catalog'
        when t.typcategory = 'A' and t.typelem in (select type from equalities) then 'pg_catalog'
        else q.schema
      end,
      'deterministic_collation', coalesce(l.collisdeterministic, true),
      'nullable', not a.attnotnull or exists (
        select from pg_constraint k
        where k.conrelid = a.attrelid and k.contype = 'n' and not k.convalidated and a.attnum = any(k.conkey)
      ),
      'default', coalesce(pg_get_expr(f.adbin, f.adrelid), pg_get_expr(own.typdefaultbin, 0)),
      'generated', a.attidentity <> '' or a.attgenerated <> '',
      'is_virtual', a.attgenerated = 'v',
      'computed', case
        when r.relkind <> 'v' then false
        else r.oid in (select * from ruled) or not pg_column_is_updatable(r.oid, a.attnum, false)
      end,
      'unique', exists (
        select from pg_constraint k where k.conrelid = a.attrelid and k.contype in ('p', 'u') and a.attnum = any(k.conkey)
      ),
      'indexed', exists (
        select from pg_index i join pg_opclass o on o.oid = i.indclass[0] join pg_am m on m.oid = o.opcmethod
        where i.indrelid = a.attrelid and i.indkey[0] = a.attnum and i.indisvalid and i.indpred is null
          and m.amname = 'btree' and o.opcdefault
      )
    ) order by a.attnum) as list
    from pg_attribute a
    join relations r on r.oid = a.attrelid and r.is_entity
    join pg_type own on own.oid = a.atttypid
    left join domains d on d.domain = a.atttypid
    join pg_type t on t.oid = coalesce(d.type, a.atttypid)
    join schemas s on s.oid = t.typnamespace
    left join equalities q on q.type = t.oid
    left join pg_collation l on l.oid = a.attcollation
    left join pg_attrdef f on f.adrelid = a.attrelid and f.adnum = a.attnum
    where a.attnum > 0 and not a.attisdropped
    group by a.attrelid
  ),
  keys as (
    select k.conrelid as relation, k.contype, k.conname, k.condeferrable, k.convalidated, k.confrelid, k.confdeltype,
           array(select a.attname from unnest(k.conkey) with ordinality n(number, place)
                 join pg_attribute a on a.attrelid = k.conrelid and a.attnum = n.number order by n.place) as columns,
           array(select a.attname from unnest(k.confkey) with ordinality n(number, place)
                 join pg_attribute a on a.attrelid = k.confrelid and a.attnum = n.number order by n.place) as referenced
    from pg_constraint k
    -- A key to a partitioned table has a copy for each partition.
    where k.contype in ('p', 'f') and not exists (select from pg_constraint p where p.oid = k.conparentid and p.conrelid = k.conrelid)
      -- With PERIOD, a range lies within its parents' and equals none. Only from version 18 on is there such a column.
      and not (k.contype = 'f' and to_jsonb(k) @> '{"conperiod": true}')
  ),
  foreign_keys as (
    select k.relation, json_agg(json_build_object(
      'columns', k.columns, 'parent', parent.id, 'references', k.referenced, 'validated', k.convalidated and not k.condeferrable,
      'cascades', k.confdeltype = 'c'
    ) order by k.conname) as list
    from keys k join relations parent on parent.oid = k.confrelid
    group by k.relation
  ),
  functions as (
    select p.oid, json_build_object(
      'id', json_build_object('schema', s.name, 'name', p.proname),
      'extension', m.extname,
      'aggregate', p.prokind = 'a',
      'immutable', p.provolatile = 'i',
      'volatile', p.provolatile = 'v',
      'strict', p.proisstrict
    ) as description
    from pg_proc p
    join schemas s on s.oid = p.pronamespace
    left join extension_members m on m.classid = 'pg_proc'::regclass and m.objid = p.oid
    where p.prokind <> 'p' and s.name <> all($2)
  )
select json_build_object(
  'odd_encoding', nullif(nullif(getdatabaseencoding(), 'UTF8'), 'LATIN1'),
  'search_path', array(select name from unnest($1) name where name !~ '^pg_temp'),
  'tables', array(
    select json_build_object(
      'id', r.id,
      'kind', case
        when r.relkind = 'p' then 'partitioned'
        when r.relkind <> 'r' then 'view'
        when exists (select from pg_inherits where inhparent = r.oid) then 'parent'
        else 'table'
      end,
      'rows', greatest(r.reltuples, 0)::bigint,
      'has_column_grants', exists (select from pg_attribute where attrelid = r.oid and attacl is not null),
      'deletes_without_locks', r.relrowsecurity or exists (
        select from aclexplode(r.relacl) group by grantee
        having bool_or(privilege_type = 'DELETE') and not bool_or(privilege_type = 'UPDATE')
      ),
      -- A row that moves to another partition is inserted there.
      'updates_as_told', not exists (
        select from pg_trigger where tgrelid = r.oid and tgtype & 66 <> 0 and (tgtype & 17 = 17 or r.relispartition and tgtype & 5 = 5)),
      'columns', coalesce(c.list, '[]'),
      'key', coalesce(k.columns, '{}'),
      'key_is_deferrable', coalesce(k.condeferrable, false),
      'foreign_keys', coalesce(f.list, '[]'),
      'definition', case when r.relkind = 'v' then pg_get_viewdef(r.oid) end,
      'has_own_rows', r.relkind in ('m', 'f'),
      'reads', coalesce(reads.list, '[]'),
      'interceptions', coalesce(i.list, '[]')
    )
    from relations r
    left join columns c on c.relation = r.oid
    left join keys k on k.relation = r.oid and k.contype = 'p'
    left join foreign_keys f on f.relation = r.oid
    left join reads on reads.relation = r.oid
    left join interceptions i on i.relation = r.oid
    where r.is_entity
    order by r.id ->> 'schema', r.id ->> 'name'
  ),
  'other_relations', array(select id from relations where is_on_path and not is_entity),
  'types', array(
    select json_build_object('schema', s.name, 'name', t.typname)
    from pg_type t join schemas s on s.oid = t.typnamespace
    where s.name = any($1) and t.typcategory <> 'A'
  ),
  'functions', array(select description from functions),
  'operators', array(
    select json_build_object('symbol', o.oprname, 'function', f.description)
    from pg_operator o join functions f on f.oid = o.oprcode
    -- Postgres numbers what is not built in from 16384.
    where o.oid >= 16384
  )
)::text
