-- The name in the bucket of each list that is not stored under its id, as an imported one may not be.
CREATE TABLE wb_list_objects (
    list   uuid PRIMARY KEY,
    object text NOT NULL
);
