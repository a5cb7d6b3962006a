"""The database's tables, as numbered migrations. A released migration is never edited.

Instants are epoch seconds. `utc_day` counts days from 1970-01-01, and `day` is a site-local ISO
date. `names` and `data` hold an hourly table in the form that `packing` describes.
"""

MIGRATIONS: tuple[tuple[str, ...], ...] = (
    (
        """CREATE TABLE measurements (
            site TEXT NOT NULL, utc_day INTEGER NOT NULL, names TEXT NOT NULL, data BLOB NOT NULL,
            unpublished INTEGER NOT NULL,  -- one bit for each hour that the outbox has yet to get
            PRIMARY KEY (site, utc_day))""",
        "CREATE INDEX measurements_unpublished ON measurements (site, utc_day)"
        " WHERE unpublished != 0",
        """CREATE TABLE weather (
            feed TEXT NOT NULL, utc_day INTEGER NOT NULL,
            issued_at INTEGER NOT NULL,  -- 0 for an archive of day-ahead forecasts
            names TEXT NOT NULL, data BLOB NOT NULL,
            PRIMARY KEY (feed, utc_day, issued_at))""",
        """CREATE TABLE cursors (
            source TEXT PRIMARY KEY, settings TEXT NOT NULL, cursor TEXT NOT NULL)""",
        """CREATE TABLE runs (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            site TEXT NOT NULL, day TEXT NOT NULL, name TEXT NOT NULL, issued_at INTEGER NOT NULL,
            late INTEGER NOT NULL, fallback INTEGER NOT NULL, stale_weather INTEGER NOT NULL,
            first_hour INTEGER NOT NULL, end_hour INTEGER NOT NULL,
            summary TEXT NOT NULL, names TEXT NOT NULL, data BLOB NOT NULL,
            UNIQUE (site, day, name))""",
        "CREATE INDEX runs_by_day ON runs (day)",
        """CREATE TABLE models (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            site TEXT NOT NULL, trained_at INTEGER NOT NULL, fingerprint TEXT NOT NULL,
            status TEXT NOT NULL, reason TEXT NOT NULL, provisional INTEGER NOT NULL,
            members TEXT NOT NULL, sha256 TEXT NOT NULL)""",
        "CREATE INDEX models_by_site ON models (site, trained_at)",
        """CREATE TABLE reports (  -- the latest scores and health of each site, as JSON
            site TEXT NOT NULL, kind TEXT NOT NULL, at INTEGER NOT NULL, body TEXT NOT NULL,
            PRIMARY KEY (site, kind))""",
        """CREATE TABLE failures (  -- attempts in a row at `subject`, such as one day's run
            site TEXT NOT NULL, task TEXT NOT NULL, count INTEGER NOT NULL,
            last_at INTEGER NOT NULL, error TEXT NOT NULL,
            subject TEXT NOT NULL, crashed INTEGER NOT NULL,
            PRIMARY KEY (site, task))""",
        """CREATE TABLE outbox (
            id INTEGER PRIMARY KEY AUTOINCREMENT, queued_at INTEGER NOT NULL,
            points INTEGER NOT NULL,
            rejected TEXT,  -- why InfluxDB refused them for good
            lines BLOB NOT NULL)  -- line protocol, zlib""",
        "CREATE INDEX outbox_waiting ON outbox (id, points) WHERE rejected IS NULL",
    ),
    (
        """CREATE TABLE editions (  -- each reading of a source under one set of its settings
            source TEXT NOT NULL, number INTEGER NOT NULL, facts TEXT NOT NULL,
            PRIMARY KEY (source, number))""",
        """CREATE TABLE readings (  -- as read; `measurements` and files' `weather` derive from them
            source TEXT NOT NULL, edition INTEGER NOT NULL,
            issued_at INTEGER NOT NULL,  -- 0 for measurements and archives
            utc_day INTEGER NOT NULL, names TEXT NOT NULL, data BLOB NOT NULL,
            PRIMARY KEY (source, edition, issued_at, utc_day))""",
        """CREATE TABLE derivations (
            source TEXT PRIMARY KEY,
            settings TEXT NOT NULL,  -- a digest of those that the hours in use were derived with
            unflagged_from INTEGER)  -- the first hour that awaits the quality checks""",
        """CREATE TABLE changes (  -- to a site's past, numbered by its revision
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            site TEXT NOT NULL, revision INTEGER NOT NULL, cause TEXT NOT NULL,
            first_hour INTEGER NOT NULL, end_hour INTEGER NOT NULL, days INTEGER NOT NULL,
            UNIQUE (site, revision))""",
        """CREATE TABLE forgotten (
            site TEXT NOT NULL, first_hour INTEGER NOT NULL, end_hour INTEGER NOT NULL,
            revision INTEGER NOT NULL,
            PRIMARY KEY (site, first_hour))""",
        """CREATE TABLE run_origins (  -- runs of format 1 have none
            run INTEGER PRIMARY KEY, revision INTEGER NOT NULL, facts TEXT NOT NULL)""",
        """CREATE TABLE model_origins (  -- nor have models of format 1
            model INTEGER PRIMARY KEY, revision INTEGER NOT NULL, days_ahead INTEGER NOT NULL)""",
        "CREATE TABLE runs_ahead AS SELECT * FROM runs WHERE 0",
        "CREATE INDEX runs_ahead_by_site ON runs_ahead (site, day)",
        """CREATE TABLE updates (  -- intraday
            site TEXT NOT NULL, issued_at INTEGER NOT NULL, summary TEXT NOT NULL,
            data BLOB NOT NULL,
            PRIMARY KEY (site, issued_at))""",
        """CREATE TABLE intraday_fits (  -- a cache, by a digest of its inputs
            site TEXT PRIMARY KEY, origin TEXT NOT NULL, data BLOB NOT NULL)""",
        """CREATE TABLE pools (  -- models that sites share
            id INTEGER PRIMARY KEY AUTOINCREMENT, trained_at INTEGER NOT NULL,
            provisional INTEGER NOT NULL, outdated INTEGER NOT NULL,
            sha256 TEXT, data BLOB)  -- of a model file; NULL if none was learned""",
        """CREATE TABLE pool_sites (
            pool INTEGER NOT NULL, site TEXT NOT NULL, kind TEXT NOT NULL,
            fingerprint TEXT NOT NULL, revision INTEGER NOT NULL, contributes INTEGER NOT NULL,
            last_unseen INTEGER NOT NULL,  -- the newest of `models` that predates the pool
            PRIMARY KEY (site, pool))""",
    ),
)
