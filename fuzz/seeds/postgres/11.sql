update person set name = pin || d.title from doc d where d.id = person.id returning name, pin
