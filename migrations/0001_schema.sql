-- Ids are UUIDs as 16 bytes, times are milliseconds since 1970, hashes are SHA-256 in hex, and
-- columns that hold JSON hold the wire type named beside them. `seq` is the order of arrival.

CREATE TABLE datasets (
    seq INTEGER PRIMARY KEY,
    id BLOB NOT NULL UNIQUE,
    name TEXT NOT NULL UNIQUE,
    artifact TEXT NOT NULL,
    bytes INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    summary TEXT NOT NULL -- DatasetSummary
) STRICT;

CREATE TABLE studies (
    seq INTEGER PRIMARY KEY,
    id BLOB NOT NULL UNIQUE,
    name TEXT NOT NULL,
    dataset_id BLOB NOT NULL REFERENCES datasets (id) ON DELETE CASCADE,
    idempotency_key TEXT UNIQUE,
    created_at INTEGER NOT NULL,
    request TEXT NOT NULL -- StudyRequest
) STRICT;

CREATE TABLE jobs (
    seq INTEGER PRIMARY KEY,
    id BLOB NOT NULL UNIQUE,
    name TEXT NOT NULL,
    dataset_id BLOB NOT NULL REFERENCES datasets (id) ON DELETE CASCADE,
    study_id BLOB REFERENCES studies (id) ON DELETE CASCADE,
    state TEXT NOT NULL,
    error TEXT,
    idempotency_key TEXT UNIQUE,
    created_at INTEGER NOT NULL,
    started_at INTEGER,
    finished_at INTEGER,
    predicted TEXT NOT NULL, -- the cost model's instructions for each level
    spec TEXT NOT NULL, -- JobSpec
    request TEXT NOT NULL -- JobRequest
) STRICT;
CREATE INDEX jobs_in_order ON jobs (seq); -- far fewer pages than the table, for an offset to skip
CREATE INDEX jobs_by_dataset ON jobs (dataset_id);
CREATE INDEX jobs_by_dataset_and_state ON jobs (dataset_id, state);
CREATE INDEX jobs_by_study ON jobs (study_id, state);
CREATE INDEX jobs_by_state ON jobs (state);
CREATE INDEX jobs_by_name ON jobs (name, id);

-- How many jobs there are of each kind, so that lists and studies need not count them.
CREATE TABLE job_counts (
    study_id BLOB NOT NULL, -- empty for the jobs of no study
    dataset_id BLOB NOT NULL,
    state TEXT NOT NULL,
    count INTEGER NOT NULL,
    PRIMARY KEY (study_id, dataset_id, state)
) STRICT, WITHOUT ROWID;
CREATE TRIGGER job_added AFTER INSERT ON jobs BEGIN
    INSERT INTO job_counts VALUES (coalesce(new.study_id, x''), new.dataset_id, new.state, 1)
    ON CONFLICT DO UPDATE SET count = count + 1;
END;
CREATE TRIGGER job_moved AFTER UPDATE OF state ON jobs BEGIN
    INSERT INTO job_counts VALUES (coalesce(new.study_id, x''), new.dataset_id, new.state, 1),
                                  (coalesce(old.study_id, x''), old.dataset_id, old.state, -1)
    ON CONFLICT DO UPDATE SET count = count + excluded.count;
END;
CREATE TRIGGER job_deleted AFTER DELETE ON jobs BEGIN
    UPDATE job_counts SET count = count - 1
    WHERE (study_id, dataset_id, state) = (coalesce(old.study_id, x''), old.dataset_id, old.state);
END;
CREATE TRIGGER job_count_emptied AFTER UPDATE ON job_counts WHEN new.count = 0 BEGIN
    DELETE FROM job_counts
    WHERE (study_id, dataset_id, state) = (new.study_id, new.dataset_id, new.state);
END;

CREATE TABLE epochs (
    job_id BLOB NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
    epoch INTEGER NOT NULL,
    metrics TEXT NOT NULL, -- EpochMetrics
    PRIMARY KEY (job_id, epoch)
) STRICT;

CREATE TABLE log_lines (
    seq INTEGER PRIMARY KEY,
    job_id BLOB NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
    at INTEGER NOT NULL,
    message TEXT NOT NULL
) STRICT;
CREATE INDEX log_lines_by_job ON log_lines (job_id);

CREATE TABLE models (
    id BLOB NOT NULL PRIMARY KEY,
    job_id BLOB NOT NULL UNIQUE REFERENCES jobs (id) ON DELETE CASCADE,
    file TEXT NOT NULL,
    weights TEXT NOT NULL,
    samples TEXT NOT NULL,
    bytes INTEGER NOT NULL,
    ram_bytes INTEGER NOT NULL,
    best_quality REAL NOT NULL,
    levels TEXT NOT NULL, -- [LevelScore] without the figures by class, which are long
    cascade TEXT, -- Cascade
    description TEXT NOT NULL, -- Model
    scores TEXT NOT NULL -- [LevelScore]
) STRICT;
CREATE INDEX models_by_file ON models (file);
CREATE INDEX models_by_weights ON models (weights);
CREATE INDEX models_by_samples ON models (samples);

CREATE TABLE measurements (
    model_id BLOB NOT NULL REFERENCES models (id) ON DELETE CASCADE,
    board TEXT NOT NULL,
    measured_at INTEGER NOT NULL,
    medians TEXT NOT NULL, -- cycles or instructions for each level
    report TEXT NOT NULL, -- MeasurementReport
    PRIMARY KEY (model_id, board)
) STRICT;
CREATE INDEX measurements_by_board ON measurements (board, measured_at);

-- A run outlives the models that it compared.
CREATE TABLE regressions (
    seq INTEGER PRIMARY KEY,
    id BLOB NOT NULL UNIQUE,
    state TEXT NOT NULL,
    board TEXT NOT NULL,
    baseline_name TEXT,
    deadline INTEGER NOT NULL,
    idempotency_key TEXT UNIQUE,
    run TEXT NOT NULL, -- Regression
    request TEXT NOT NULL, -- RegressionRequest
    baseline_report TEXT, -- MeasurementReport
    candidate_report TEXT
) STRICT;
CREATE INDEX regressions_by_board ON regressions (board, baseline_name);
CREATE INDEX regressions_open ON regressions (deadline) WHERE state IN ('queued', 'measuring');

CREATE TABLE firmware (
    hash TEXT NOT NULL PRIMARY KEY,
    used_at INTEGER NOT NULL
) STRICT;

CREATE TABLE baselines (
    board TEXT NOT NULL,
    name TEXT NOT NULL,
    model_id BLOB NOT NULL REFERENCES models (id),
    firmware TEXT REFERENCES firmware (hash),
    regression_id BLOB,
    updated_at INTEGER NOT NULL,
    PRIMARY KEY (board, name)
) STRICT;

CREATE TABLE tasks (
    seq INTEGER PRIMARY KEY,
    id BLOB NOT NULL UNIQUE,
    job_id BLOB REFERENCES jobs (id) ON DELETE CASCADE,
    regression_id BLOB REFERENCES regressions (id) ON DELETE CASCADE,
    side TEXT, -- of the regression run: 'baseline' or 'candidate'
    board TEXT NOT NULL, -- empty for training
    state TEXT NOT NULL CHECK (state IN ('queued', 'running', 'done', 'failed', 'cancelled')),
    priority INTEGER NOT NULL,
    not_before INTEGER NOT NULL DEFAULT 0,
    attempts INTEGER NOT NULL DEFAULT 0,
    failures INTEGER NOT NULL DEFAULT 0, -- since the last checkpoint
    error TEXT,
    lease BLOB UNIQUE,
    lease_expires_at INTEGER,
    lease_finished INTEGER NOT NULL DEFAULT 0,
    lease_log_lines INTEGER NOT NULL DEFAULT 0,
    holder TEXT, -- Claim
    progress TEXT, -- Progress
    checkpoint TEXT,
    init_weights TEXT,
    model_id BLOB,
    firmware TEXT,
    CHECK ((job_id IS NULL) <> (regression_id IS NULL)),
    UNIQUE (job_id, board)
) STRICT;
CREATE INDEX tasks_in_order ON tasks (state, board, priority DESC, seq);
CREATE INDEX tasks_by_regression ON tasks (regression_id) WHERE regression_id IS NOT NULL;
CREATE INDEX tasks_by_checkpoint ON tasks (checkpoint) WHERE checkpoint IS NOT NULL;
CREATE INDEX tasks_by_init_weights ON tasks (init_weights) WHERE init_weights IS NOT NULL;

-- Each upload keeps its artifact until something refers to it, or until it expires.
CREATE TABLE uploads (
    seq INTEGER PRIMARY KEY,
    hash TEXT NOT NULL,
    expires_at INTEGER NOT NULL
) STRICT;
CREATE INDEX uploads_by_hash ON uploads (hash);

-- Any other artifact may be deleted.
CREATE VIEW live_artifacts (hash) AS
    SELECT artifact FROM datasets
    UNION ALL SELECT file FROM models
    UNION ALL SELECT weights FROM models
    UNION ALL SELECT samples FROM models
    UNION ALL SELECT checkpoint FROM tasks WHERE checkpoint IS NOT NULL
    UNION ALL SELECT init_weights FROM tasks WHERE init_weights IS NOT NULL
    UNION ALL SELECT hash FROM firmware
    UNION ALL SELECT hash FROM uploads;

CREATE TABLE tokens (
    name TEXT NOT NULL PRIMARY KEY,
    secret_hash TEXT NOT NULL UNIQUE,
    roles TEXT NOT NULL, -- [Role]
    created_at INTEGER NOT NULL
) STRICT;

-- Rises whenever a result comes or goes, so that what was computed from results can be cached.
CREATE TABLE results_revision (revision INTEGER NOT NULL) STRICT;
INSERT INTO results_revision VALUES (0);
CREATE TRIGGER model_added AFTER INSERT ON models
    BEGIN UPDATE results_revision SET revision = revision + 1; END;
CREATE TRIGGER model_deleted AFTER DELETE ON models
    BEGIN UPDATE results_revision SET revision = revision + 1; END;
CREATE TRIGGER measurement_added AFTER INSERT ON measurements
    BEGIN UPDATE results_revision SET revision = revision + 1; END;
