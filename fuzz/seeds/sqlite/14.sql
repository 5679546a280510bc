select value, json(title) j from doc, json_each(data) where title > '' and j <> '' and abs(pages) > 0
