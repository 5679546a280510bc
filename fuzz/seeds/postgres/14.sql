select p, (p).pin, to_jsonb(p.*), array(select code from vault) from only public.person p, lateral (table wide limit p.id) w
