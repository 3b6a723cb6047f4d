-- This runs at every start, and changes nothing in a database that has been seeded.
BEGIN IMMEDIATE;

CREATE TABLE IF NOT EXISTS products (
  id          INTEGER PRIMARY KEY,
  category    TEXT    NOT NULL,
  name        TEXT    NOT NULL,
  description TEXT    NOT NULL,
  cents       INTEGER NOT NULL,
  stock       INTEGER NOT NULL,
  version     INTEGER NOT NULL DEFAULT 1
);

CREATE TABLE IF NOT EXISTS cart_items (
  shopper  TEXT    NOT NULL,
  product  INTEGER NOT NULL,
  quantity INTEGER NOT NULL,
  PRIMARY KEY (shopper, product)
);

INSERT OR IGNORE INTO products (id, category, name, description, cents, stock) VALUES
  ( 1, 'coffee',  'House espresso',    'Cocoa and hazelnut, roasted dark. 250 g.',     1150, 40),
  ( 2, 'tea',     'Sencha',            'Steamed green leaf, sweet and grassy. 100 g.',  980, 32),
  ( 3, 'brewing', 'Gooseneck kettle',  'Brushed steel, with a slow, even pour.',       5400,  9),
  ( 4, 'pantry',  'Heather honey',     'Thick and dark, from the late harvest.',        890, 18),
  ( 5, 'tea',     'Earl Grey',         'Black leaf with bergamot oil. 100 g.',          760, 55),
  ( 6, 'brewing', 'Hand grinder',      'Conical steel burrs and thirty settings.',     7900,  6),
  ( 7, 'pantry',  'Ginger biscuits',   'Thin, hot and made for dunking.',               420, 64),
  ( 8, 'coffee',  'Yirgacheffe',       'Jasmine and lemon, roasted light. 250 g.',     1490, 21),
  ( 9, 'brewing', 'Glass dripper',     'Makes two cups. Comes with forty filters.',    2200, 14),
  (10, 'pantry',  'Drinking cocoa',    'Flakes of dark chocolate, for hot milk.',       950, 27),
  (11, 'coffee',  'Huila decaf',       'Caramel and apple, roasted medium. 250 g.',    1280, 12),
  (12, 'tea',     'Roasted oolong',    'Toasty, and good for five infusions. 75 g.',   1340, 16),
  (13, 'pantry',  'Orange marmalade',  'Bitter oranges, cut thick.',                    560, 30),
  (14, 'coffee',  'Cold brew blend',   'Ground coarse, to steep overnight. 500 g.',    1850, 25),
  (15, 'tea',     'Lemon verbena',     'Whole dried leaves, with no caffeine. 40 g.',   640, 38),
  (16, 'brewing', 'Cast iron teapot',  'Holds 800 ml and has a steel strainer.',       4600,  4);

COMMIT;
