select E'\x41', $a$'$a$, U&"n\0061me", substring(name from 2), extract(year from date '2025-01-02'), (array[1])[1:] from project
