-- Each list: first as the database has it, and then as the folder does.
SELECT g.size, l.bits, ARRAY(SELECT idx FROM invalidations WHERE list = number),
       id, g.uri, object, g.bits AS given_bits, of_skipped, number IS NULL AS is_new, last_expiry,
       last_expiry > promised_until IS TRUE AS is_extended,
       id IN (SELECT id FROM given_entries e JOIN status_lists ON id = e.list
              WHERE state IN ('new', 'spare', 'open', 'full')
                AND NOT EXISTS (SELECT FROM status_entries WHERE list = number AND idx = e.idx)) AS closes
FROM given_lists g LEFT JOIN status_lists l USING (id)
     LEFT JOIN (SELECT list, max(expires_at) AS last_expiry FROM given_entries GROUP BY list) expiries
          ON expiries.list = id
     LEFT JOIN (SELECT list, array_agg(idx) AS of_skipped FROM given_entries JOIN skipped USING (account) GROUP BY list)
          unowned ON unowned.list = id
ORDER BY line
