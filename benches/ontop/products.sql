-- 10,000 products with the proportions of the Berlin benchmark's own generator: for each, 20
-- features, 20 offers and 10 reviews. The values are seeded, and the words are made of hashes.
SELECT setseed(0.5);
SET session_replication_role = replica;
CREATE FUNCTION pick(most int) RETURNS int LANGUAGE sql AS 'SELECT 1 + floor(random() * most)::int';
CREATE FUNCTION maybe(most int) RETURNS int LANGUAGE sql AS
    'SELECT CASE WHEN random() < 0.7 THEN pick(most) END';
CREATE FUNCTION words(count int) RETURNS text LANGUAGE sql AS
    $$SELECT rtrim(repeat(translate(left(md5(random()::text), 9), '0123456789', 'ghijklmnop') || ' ', count))$$;
CREATE FUNCTION country() RETURNS text LANGUAGE sql AS
    $$SELECT ('{US,US,US,US,GB,JP,CN,DE,FR,ES}'::text[])[pick(10)]$$;
CREATE FUNCTION day() RETURNS date LANGUAGE sql AS $$SELECT date '2008-01-01' + pick(300)$$;

INSERT INTO producttype
SELECT n, words(2), words(30), nullif(n / 8, 0), 1, day() FROM generate_series(1, 200) n;
INSERT INTO productfeature
SELECT n, words(2), words(30), 1, day() FROM generate_series(1, 10000) n;
INSERT INTO producer
SELECT n, words(2), words(30), 'http://www.Producer' || n || '.com/', country(), n, day()
FROM generate_series(1, 200) n;
INSERT INTO vendor
SELECT n, words(2), words(30), 'http://www.vendor' || n || '.com/', country(), n, day()
FROM generate_series(1, 100) n;
INSERT INTO person
SELECT n, words(2), left(md5(n::text) || md5(n::text), 40), country(), pick(10), day()
FROM generate_series(1, 5000) n;
INSERT INTO product
SELECT n, words(2), words(100), 1 + n % 200,
    pick(2000), pick(2000), pick(2000), maybe(2000), maybe(2000), maybe(2000),
    words(9), words(9), words(9), words(maybe(15)), words(maybe(15)), words(maybe(15)),
    1 + n % 200, day()
FROM generate_series(1, 10000) n;
-- Each type has 50 features of its own.
INSERT INTO producttypeproduct SELECT n, 1 + n % 200 FROM generate_series(1, 10000) n;
INSERT INTO productfeatureproduct
SELECT n, n % 200 * 50 + f FROM generate_series(1, 10000) n, generate_series(1, 50) f
WHERE random() + 0 * n * f < 0.4;
INSERT INTO offer
SELECT n, product, 1 + product % 200, vendor, pick(999999) / 100.0, day() - 90, day(), pick(7),
    'http://www.vendor' || vendor || '.com/Offer' || n, vendor, day()
FROM (SELECT n, pick(10000) product, pick(100) vendor FROM generate_series(1, 200000) n) chosen;
INSERT INTO review
SELECT n, product, 1 + product % 200, pick(5000), day() + n * interval '1 s', words(9), words(100),
    ('{en,en,en,zh,de,fr}'::text[])[pick(6)], maybe(10), maybe(10), maybe(10), maybe(10),
    pick(10), day()
FROM (SELECT n, pick(10000) product FROM generate_series(1, 100000) n) chosen;

CREATE INDEX ON offer (product);
CREATE INDEX ON offer (producer);
CREATE INDEX ON offer (vendor);
CREATE INDEX ON producttypeproduct (producttype);
CREATE INDEX ON productfeatureproduct (productfeature);
CREATE INDEX ON review (product);
CREATE INDEX ON review (producer);
CREATE INDEX ON review (person);
