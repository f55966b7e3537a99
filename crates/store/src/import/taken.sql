-- The first $1 rows whose key or MDVM id belongs to an account that stays. With $2, those that can be replaced do not.
SELECT 'accounts.csv', line, name, 'it belongs to another wallet in the database, ' || holder
       || CASE WHEN is_replaceable THEN '; if the source has deleted that one, give --replace-deleted' ELSE '' END
FROM taken WHERE NOT (is_replaceable AND $2) ORDER BY line, name LIMIT $1
