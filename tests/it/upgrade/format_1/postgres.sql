SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.entitled_accounts (
    id text NOT NULL COLLATE pg_catalog."C",
    revision bigint DEFAULT 0 NOT NULL,
    "position" bigint DEFAULT 0 NOT NULL,
    facts text
);
CREATE TABLE public.entitled_agenda (
    account text NOT NULL COLLATE pg_catalog."C",
    due_at bigint,
    revision bigint DEFAULT 0 NOT NULL,
    told text
);
CREATE TABLE public.entitled_catalogs (
    at bigint NOT NULL,
    digest text NOT NULL,
    timing text NOT NULL,
    toml text NOT NULL
);
CREATE UNLOGGED TABLE public.entitled_changes (
    "position" bigint NOT NULL,
    account text NOT NULL,
    revision bigint NOT NULL
);
CREATE TABLE public.entitled_customers (
    provider text NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    account text,
    deleted_at bigint
);
CREATE TABLE public.entitled_denials (
    account text NOT NULL COLLATE pg_catalog."C",
    day bigint NOT NULL,
    feature text NOT NULL,
    reason text NOT NULL,
    plan text NOT NULL,
    count bigint NOT NULL,
    first_at bigint NOT NULL
);
CREATE TABLE public.entitled_events (
    provider text NOT NULL,
    subject text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    kind text NOT NULL,
    received_at bigint NOT NULL,
    reading text,
    payload bytea,
    problem text,
    detail text
);
CREATE UNLOGGED TABLE public.entitled_feed (
    only_row boolean DEFAULT true NOT NULL,
    epoch text NOT NULL,
    started timestamp with time zone NOT NULL,
    written xid NOT NULL,
    pruned text NOT NULL,
    mark text NOT NULL,
    marked_at timestamp with time zone NOT NULL,
    CONSTRAINT entitled_feed_only_row_check CHECK (only_row)
);
CREATE VIEW public.entitled_head AS
 SELECT feed.epoch,
    feed.pruned,
    (pg_current_snapshot())::text AS snapshot
   FROM (( SELECT) one
     LEFT JOIN public.entitled_feed feed ON (((feed.started = pg_postmaster_start_time()) AND (feed.written = feed.xmin))));
CREATE TABLE public.entitled_history (
    account text NOT NULL COLLATE pg_catalog."C",
    revision bigint NOT NULL,
    at bigint NOT NULL,
    actor text NOT NULL,
    note text,
    replaced text
);
CREATE TABLE public.entitled_leases (
    name text NOT NULL,
    holder text NOT NULL,
    ends_at bigint NOT NULL
);
CREATE TABLE public.entitled_marks (
    name text NOT NULL,
    number bigint DEFAULT 0 NOT NULL,
    place text COLLATE pg_catalog."C"
);
CREATE TABLE public.entitled_migrations (
    version bigint NOT NULL,
    description text NOT NULL,
    installed_on timestamp with time zone DEFAULT now() NOT NULL,
    success boolean NOT NULL,
    checksum bytea NOT NULL,
    execution_time bigint NOT NULL
);
CREATE TABLE public.entitled_outbox (
    sequence bigint NOT NULL,
    id text NOT NULL,
    account text NOT NULL COLLATE pg_catalog."C",
    kind text NOT NULL,
    made_at bigint NOT NULL,
    body text NOT NULL,
    send_at bigint,
    attempts bigint DEFAULT 0 NOT NULL,
    last_error text
);
CREATE TABLE public.entitled_subjects (
    provider text NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    customer text COLLATE pg_catalog."C",
    account text,
    erased_at bigint
);
CREATE TABLE public.entitled_usage (
    id text NOT NULL COLLATE pg_catalog."C",
    revision bigint NOT NULL,
    "position" bigint NOT NULL,
    facts text
);
CREATE TABLE public.entitled_uses (
    account text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    released bigint NOT NULL,
    feature text NOT NULL,
    at bigint NOT NULL,
    receipt text NOT NULL
);
COPY public.entitled_accounts (id, revision, "position", facts) FROM stdin;
old-beta	1	737	{"state":"active","beta":true}
old-suspended	1	738	{"state":"suspended"}
old-endless	1	739	{"state":"active","subscriptions":[{"id":"manual","status":"active","plan":"pro"}]}
old-seats	1	740	{"state":"active","subscriptions":[{"id":"manual","status":"active","plan":"team","quantity":7,"period_start":"2026-02-18T01:26:24Z","period_end":"2026-03-20T01:26:24Z"}]}
old-trial	1	741	{"state":"active","subscriptions":[{"id":"manual","status":"trialing","plan":"pro","trial_end":"2026-03-20T01:26:24Z"}]}
old-leaving	1	742	{"state":"active","subscriptions":[{"id":"manual","status":"active","plan":"pro","period_end":"2026-03-20T01:26:24Z","cancel_at":"2026-03-20T01:26:24Z"}]}
old-lapsed	1	743	{"state":"active","subscriptions":[{"id":"manual","status":"active","plan":"pro","period_end":"2025-12-30T01:26:24Z"}]}
old-version	1	744	{"state":"active","subscriptions":[{"id":"manual","status":"active","plan":"pro@2025"}]}
old-standard-canceled	2	765	{"state":"active","subscriptions":[{"id":"sub_old-standard-canceled","status":"canceled","items":[{"prices":["price_pro"],"quantity":1}],"quantity":1,"period_end":"2026-03-20T01:26:25Z","auto_renew":true,"provider":"standard","as_of":"2026-02-28T01:09:55Z"}]}
old-linked	1	769	{"state":"active","subscriptions":[{"id":"sub_old-linked","status":"active","items":[{"prices":["price_pro","prod_1"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","auto_renew":true,"provider":"stripe","as_of":"2026-02-28T01:09:45Z"}]}
old-extras	4	748	{"state":"active","subscriptions":[{"id":"manual","status":"active","plan":"pro"},{"id":"pack","status":"active","plan":"call_pack","quantity":2}],"overrides":[{"feature":"export","allow":false},{"feature":"seats","allow":true,"limit":40,"expires_at":"2026-03-20T01:26:24Z","note":"pilot"}]}
old-metered	1	749	{"state":"active","top_ups":[{"id":"extra","feature":"api_calls","amount":50,"expires_at":"2026-03-20T01:26:24Z"}]}
old-stripe	1	754	{"state":"active","subscriptions":[{"id":"sub_old-stripe","status":"active","items":[{"prices":["price_pro","prod_1"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","auto_renew":true,"provider":"stripe","as_of":"2026-02-28T01:09:45Z"}]}
old-stripe-canceled	2	756	{"state":"active","subscriptions":[{"id":"sub_old-stripe-canceled","status":"canceled","items":[{"prices":["price_pro","prod_1"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","cancel_at":"2026-02-28T01:09:55Z","provider":"stripe","as_of":"2026-02-28T01:09:55Z"}]}
old-paddle	1	757	{"state":"active","subscriptions":[{"id":"sub_old-paddle","status":"active","items":[{"prices":["price_pro"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","subscribed_at":"2024-01-15T00:00:00Z","auto_renew":true,"provider":"paddle","as_of":"2026-02-28T01:09:45Z"}]}
old-paddle-canceled	2	759	{"state":"active","subscriptions":[{"id":"sub_old-paddle-canceled","status":"canceled","items":[{"prices":["price_pro"],"quantity":1}],"cancel_at":"2026-02-28T01:09:55Z","subscribed_at":"2024-01-15T00:00:00Z","provider":"paddle","as_of":"2026-02-28T01:09:55Z"}]}
old-lemonsqueezy	1	760	{"state":"active","subscriptions":[{"id":"sub_old-lemonsqueezy","status":"active","items":[{"prices":["price_pro"],"quantity":1}],"period_end":"2026-03-20T01:26:25Z","auto_renew":true,"provider":"lemonsqueezy","as_of":"2026-02-28T01:09:45Z"}]}
old-imported	1	770	{"state":"active","subscriptions":[{"id":"imported","status":"active","plan":"pro","period_end":"2026-03-20T01:26:24Z"}]}
old-lemonsqueezy-canceled	2	762	{"state":"active","subscriptions":[{"id":"sub_old-lemonsqueezy-canceled","status":"expired","items":[{"prices":["price_pro"],"quantity":1}],"period_end":"2026-03-20T01:26:25Z","provider":"lemonsqueezy","as_of":"2026-02-28T01:09:55Z"}]}
old-standard	1	763	{"state":"active","subscriptions":[{"id":"sub_old-standard","status":"active","items":[{"prices":["price_pro"],"quantity":1}],"quantity":1,"period_end":"2026-03-20T01:26:25Z","auto_renew":true,"provider":"standard","as_of":"2026-02-28T01:09:45Z"}]}
old-fetched	2	778	{"state":"active","subscriptions":[{"id":"pi_1","status":"active","items":[{"prices":["price_lifetime","plink_1"],"quantity":1}],"one_time":true,"provider":"stripe","as_of":"2026-02-28T01:26:25Z"}]}
old-placeholder	1	770	{"state":"active","subscriptions":[{"id":"imported","status":"active","plan":"pro","period_end":"2026-03-20T01:26:24Z","provider":"stripe"}]}
zeta	2	772	{"state":"active","subscriptions":[{"id":"sub_zeta","status":"past_due","items":[{"prices":["price_team","prod_1"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","past_due_since":"2026-02-28T01:09:55Z","auto_renew":true,"provider":"stripe","as_of":"2026-02-28T01:09:55Z"}]}
old-overage	1	779	{"state":"active","subscriptions":[{"id":"main","status":"active","plan":"pro","period_start":"2026-02-23T01:26:25Z","period_end":"2026-03-25T01:26:25Z"}]}
old-deleted	2	776	{"state":"active"}
\.
COPY public.entitled_agenda (account, due_at, revision, told) FROM stdin;
old-beta	\N	1	{"at":"2026-02-28T01:26:25.444249194Z","plan":"free","footing":"free","ends":null}
old-suspended	\N	1	{"at":"2026-02-28T01:26:25.444249194Z","plan":"free","footing":"free","ends":null}
old-endless	\N	1	{"at":"2026-02-28T01:26:25.444249194Z","plan":"pro","footing":"paid","ends":null}
old-seats	1773365184000001	1	{"at":"2026-02-28T01:26:25.444249194Z","plan":"team","footing":"paid","ends":"2026-03-20T01:26:24Z"}
old-trial	1773365184000001	1	{"at":"2026-02-28T01:26:25.444249194Z","plan":"pro","footing":"paid","ends":"2026-03-20T01:26:24Z"}
old-leaving	1773365184000001	1	{"at":"2026-02-28T01:26:25.444249194Z","plan":"pro","footing":"paid","ends":"2026-03-20T01:26:24Z"}
old-lapsed	\N	1	{"at":"2026-02-28T01:26:25.444249194Z","plan":"free","footing":"lapsed","ends":null}
old-version	\N	1	{"at":"2026-02-28T01:26:25.444249194Z","plan":"pro","footing":"paid","ends":null}
old-extras	\N	4	{"at":"2026-02-28T01:26:25.444249194Z","plan":"pro","footing":"paid","ends":null}
old-metered	\N	1	{"at":"2026-02-28T01:26:25.444249194Z","plan":"free","footing":"free","ends":null}
old-stripe	1773969985000001	1	{"at":"2026-02-28T01:26:25.444249194Z","plan":"pro","footing":"paid","ends":null}
old-stripe-canceled	\N	2	{"at":"2026-02-28T01:26:25.444249194Z","plan":"free","footing":"lapsed","ends":null}
old-paddle	1773969985000001	1	{"at":"2026-02-28T01:26:25.444249194Z","plan":"pro","footing":"paid","ends":null}
old-paddle-canceled	\N	2	{"at":"2026-02-28T01:26:25.444249194Z","plan":"free","footing":"lapsed","ends":null}
old-lemonsqueezy	1773969985000001	1	{"at":"2026-02-28T01:26:25.444249194Z","plan":"pro","footing":"paid","ends":null}
old-lemonsqueezy-canceled	\N	2	{"at":"2026-02-28T01:26:25.444249194Z","plan":"free","footing":"lapsed","ends":null}
old-standard	1773969985000001	1	{"at":"2026-02-28T01:26:25.444249194Z","plan":"pro","footing":"paid","ends":null}
old-standard-canceled	\N	2	{"at":"2026-02-28T01:26:25.444249194Z","plan":"free","footing":"lapsed","ends":null}
old-linked	1773969985000001	1	{"at":"2026-02-28T01:26:25.958156524Z","plan":"pro","footing":"paid","ends":null}
old-imported	1773365184000001	1	{"at":"2026-02-28T01:26:25.958156524Z","plan":"pro","footing":"paid","ends":"2026-03-20T01:26:24Z"}
old-placeholder	1773365184000001	1	{"at":"2026-02-28T01:26:25.958156524Z","plan":"pro","footing":"paid","ends":"2026-03-20T01:26:24Z"}
zeta	1773450595000001	2	{"at":"2026-02-28T01:26:25.958156524Z","plan":"team","footing":"grace","ends":null}
old-deleted	\N	2	{"at":"2026-02-28T01:26:25.958156524Z","plan":"free","footing":"free","ends":null}
old-fetched	\N	2	{"at":"2026-02-28T01:26:25.958156524Z","plan":"pro","footing":"paid","ends":null}
old-overage	1773797185000001	1	{"at":"2026-02-28T01:26:25.958156524Z","plan":"pro","footing":"paid","ends":"2026-03-25T01:26:25Z"}
\.
COPY public.entitled_catalogs (at, digest, timing, toml) FROM stdin;
1772241984891164	719718b117f4672eb662b89e5b2086652ce18495c3d6f8b3ba51d755f48795f4	63e5f60e2aa89d1f19266feaadaee884ea629e690293aa9eaac54f13c52b376a	# The catalog that the dumps were made under.\n\n[policy]\nupgrade_url = "https://app.example.com/billing?buy={plan}"\nbypass_roles = ["support"]\n\n[features]\nexport = {}\naudit_log = {}\nseats = { kind = "limit" }\nprojects = { kind = "limit" }\napi_calls = { kind = "metered", reset = "month" }\nemails = { kind = "metered", reset = "billing_period", soft = true }\n\n[[plan]]\nid = "free"\nlimits = { seats = 1, projects = 3, api_calls = 100 }\nvalues = { retention_days = 7, support = "community" }\n\n[[plan]]\nid = "starter"\nextends = "free"\nretired = true # kept by those who have it, and offered to nobody\nfeatures = ["export"]\nlimits = { seats = 3 }\n\n[[plan]]\nid = "pro"\nextends = "free"\nfeatures = ["export"]\nlimits = { seats = 5, api_calls = 10_000, emails = 500 }\nvalues = { retention_days = 90 }\nprices = ["price_pro"]\nlifetime_prices = ["price_lifetime"]\n\n[[plan.version]]\nid = "2025"\nbefore = 2026-01-01\nprices = ["price_pro_2025"]\nfeatures = ["export", "audit_log"]\nlimits = { seats = 10 }\n\n[[plan]]\nid = "team"\nextends = "pro"\nlimits = { seats = { amount = 1, per_unit = true }, projects = "unlimited", api_calls = 1_000_000 }\nprices = ["price_team"]\n\n[[addon]]\nid = "call_pack"\nlimits = { api_calls = 5000 }\nprices = ["price_call_pack"]\n\n[[addon]]\nid = "compliance"\nrequires = "pro"\nfeatures = ["audit_log"]\n
\.
COPY public.entitled_changes ("position", account, revision) FROM stdin;
737	old-beta	1
738	old-suspended	1
739	old-endless	1
740	old-seats	1
741	old-trial	1
742	old-leaving	1
743	old-lapsed	1
744	old-version	1
745	old-extras	1
746	old-extras	2
747	old-extras	3
748	old-extras	4
749	old-metered	1
754	old-stripe	1
755	old-stripe-canceled	1
756	old-stripe-canceled	2
757	old-paddle	1
758	old-paddle-canceled	1
759	old-paddle-canceled	2
760	old-lemonsqueezy	1
761	old-lemonsqueezy-canceled	1
762	old-lemonsqueezy-canceled	2
763	old-standard	1
764	old-standard-canceled	1
765	old-standard-canceled	2
769	old-linked	1
770	old-imported	1
770	old-placeholder	1
771	zeta	1
772	zeta	2
775	old-deleted	1
776	old-deleted	2
777	old-fetched	1
778	old-fetched	2
779	old-overage	1
\.
COPY public.entitled_customers (provider, id, account, deleted_at) FROM stdin;
stripe	cus_old-stripe	old-stripe	\N
stripe	cus_old-stripe-canceled	old-stripe-canceled	\N
paddle	cus_old-paddle	old-paddle	\N
paddle	cus_old-paddle-canceled	old-paddle-canceled	\N
lemonsqueezy	cus_old-lemonsqueezy	old-lemonsqueezy	\N
lemonsqueezy	cus_old-lemonsqueezy-canceled	old-lemonsqueezy-canceled	\N
standard	cus_old-standard	old-standard	\N
standard	cus_old-standard-canceled	old-standard-canceled	\N
stripe	cus_old-unlinked	\N	\N
stripe	cus_old-linked	old-linked	\N
stripe	cus_old-placeholder	old-placeholder	\N
stripe	cus_zeta	zeta	\N
stripe	cus_dismissed	\N	\N
stripe	cus_old-deleted	old-deleted	\N
\.
COPY public.entitled_denials (account, day, feature, reason, plan, count, first_at) FROM stdin;
old-metered	20512	api_calls	limit_exceeded	free	1	1772241985270412
old-deleted	20512	export	upgrade_required	free	1	1772241988231354
old-extras	20512	export	override_denied	pro	1	1772241988188844
old-lapsed	20512	export	subscription_expired	free	1	1772241988182306
old-lemonsqueezy-canceled	20512	export	subscription_expired	free	1	1772241988211836
old-metered	20512	export	upgrade_required	free	1	1772241988192148
old-paddle-canceled	20512	export	subscription_canceled	free	1	1772241988205086
old-standard-canceled	20512	export	subscription_canceled	free	1	1772241988218686
old-stripe-canceled	20512	export	subscription_canceled	free	1	1772241988198663
old-suspended	20512	export	account_suspended	free	1	1772241988162488
\.
COPY public.entitled_events (provider, subject, id, kind, received_at, reading, payload, problem, detail) FROM stdin;
stripe	sub_old-stripe	evt_62a7f1c1dac56495	customer.subscription.created	1772241985288110	{"at":"2026-02-28T01:09:45Z","customer":"cus_old-stripe","claim":{"merchant":"old-stripe"},"fact":{"state":{"subscription":{"id":"","status":"active","items":[{"prices":["price_pro","prod_1"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","auto_renew":true},"step":"first"}}}	\\x7b2263726561746564223a313737323234303938352c2264617461223a7b226f626a656374223a7b2263616e63656c5f6174223a6e756c6c2c2263616e63656c5f61745f706572696f645f656e64223a66616c73652c22637573746f6d6572223a226375735f6f6c642d737472697065222c22656e6465645f6174223a6e756c6c2c226964223a227375625f6f6c642d737472697065222c226974656d73223a7b2264617461223a5b7b2263757272656e745f706572696f645f656e64223a313737333936393938352c2263757272656e745f706572696f645f7374617274223a313737313337373938352c227072696365223a7b226964223a2270726963655f70726f222c2270726f64756374223a2270726f645f31227d2c227175616e74697479223a317d5d2c226861735f6d6f7265223a66616c73657d2c226c6976656d6f6465223a66616c73652c226d65746164617461223a7b226163636f756e745f6964223a226f6c642d737472697065227d2c226f626a656374223a22737562736372697074696f6e222c22737461747573223a22616374697665227d2c2270726576696f75735f61747472696275746573223a6e756c6c7d2c226964223a226576745f36326137663163316461633536343935222c226c6976656d6f6465223a66616c73652c226f626a656374223a226576656e74222c2274797065223a22637573746f6d65722e737562736372697074696f6e2e63726561746564227d	\N	\N
stripe	sub_old-stripe-canceled	evt_3964539ef6e9f542	customer.subscription.created	1772241985305476	{"at":"2026-02-28T01:09:45Z","customer":"cus_old-stripe-canceled","claim":{"merchant":"old-stripe-canceled"},"fact":{"state":{"subscription":{"id":"","status":"active","items":[{"prices":["price_pro","prod_1"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","auto_renew":true},"step":"first"}}}	\\x7b2263726561746564223a313737323234303938352c2264617461223a7b226f626a656374223a7b2263616e63656c5f6174223a6e756c6c2c2263616e63656c5f61745f706572696f645f656e64223a66616c73652c22637573746f6d6572223a226375735f6f6c642d7374726970652d63616e63656c6564222c22656e6465645f6174223a6e756c6c2c226964223a227375625f6f6c642d7374726970652d63616e63656c6564222c226974656d73223a7b2264617461223a5b7b2263757272656e745f706572696f645f656e64223a313737333936393938352c2263757272656e745f706572696f645f7374617274223a313737313337373938352c227072696365223a7b226964223a2270726963655f70726f222c2270726f64756374223a2270726f645f31227d2c227175616e74697479223a317d5d2c226861735f6d6f7265223a66616c73657d2c226c6976656d6f6465223a66616c73652c226d65746164617461223a7b226163636f756e745f6964223a226f6c642d7374726970652d63616e63656c6564227d2c226f626a656374223a22737562736372697074696f6e222c22737461747573223a22616374697665227d2c2270726576696f75735f61747472696275746573223a6e756c6c7d2c226964223a226576745f33393634353339656636653966353432222c226c6976656d6f6465223a66616c73652c226f626a656374223a226576656e74222c2274797065223a22637573746f6d65722e737562736372697074696f6e2e63726561746564227d	\N	\N
stripe	sub_old-stripe-canceled	evt_87399dfcb9d32323	customer.subscription.deleted	1772241985316503	{"at":"2026-02-28T01:09:55Z","customer":"cus_old-stripe-canceled","claim":{"merchant":"old-stripe-canceled"},"fact":{"state":{"subscription":{"id":"","status":"canceled","items":[{"prices":["price_pro","prod_1"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","cancel_at":"2026-02-28T01:09:55Z"},"step":"final"}}}	\\x7b2263726561746564223a313737323234303939352c2264617461223a7b226f626a656374223a7b2263616e63656c5f6174223a6e756c6c2c2263616e63656c5f61745f706572696f645f656e64223a66616c73652c22637573746f6d6572223a226375735f6f6c642d7374726970652d63616e63656c6564222c22656e6465645f6174223a313737323234303939352c226964223a227375625f6f6c642d7374726970652d63616e63656c6564222c226974656d73223a7b2264617461223a5b7b2263757272656e745f706572696f645f656e64223a313737333936393938352c2263757272656e745f706572696f645f7374617274223a313737313337373938352c227072696365223a7b226964223a2270726963655f70726f222c2270726f64756374223a2270726f645f31227d2c227175616e74697479223a317d5d2c226861735f6d6f7265223a66616c73657d2c226c6976656d6f6465223a66616c73652c226d65746164617461223a7b226163636f756e745f6964223a226f6c642d7374726970652d63616e63656c6564227d2c226f626a656374223a22737562736372697074696f6e222c22737461747573223a2263616e63656c6564227d2c2270726576696f75735f61747472696275746573223a6e756c6c7d2c226964223a226576745f38373339396466636239643332333233222c226c6976656d6f6465223a66616c73652c226f626a656374223a226576656e74222c2274797065223a22637573746f6d65722e737562736372697074696f6e2e64656c65746564227d	\N	\N
paddle	sub_old-paddle	evt_7ceef93136d96fe1	subscription.created	1772241985327130	{"at":"2026-02-28T01:09:45Z","customer":"cus_old-paddle","claim":{"buyer":"old-paddle"},"fact":{"state":{"subscription":{"id":"","status":"active","items":[{"prices":["price_pro"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","subscribed_at":"2024-01-15T00:00:00Z","auto_renew":true},"step":"first","updated":"2026-02-28T01:09:45Z"}}}	\\x7b2264617461223a7b2263616e63656c65645f6174223a6e756c6c2c2263757272656e745f62696c6c696e675f706572696f64223a7b22656e64735f6174223a22323032362d30332d32305430313a32363a32355a222c227374617274735f6174223a22323032362d30322d31385430313a32363a32355a227d2c22637573746f6d5f64617461223a7b226163636f756e745f6964223a226f6c642d706164646c65227d2c22637573746f6d65725f6964223a226375735f6f6c642d706164646c65222c226964223a227375625f6f6c642d706164646c65222c226974656d73223a5b7b227072696365223a7b226964223a2270726963655f70726f227d2c227175616e74697479223a312c22737461747573223a22616374697665227d5d2c227363686564756c65645f6368616e6765223a6e756c6c2c22737461727465645f6174223a22323032342d30312d31355430303a30303a30305a222c22737461747573223a22616374697665222c22757064617465645f6174223a22323032362d30322d32385430313a30393a34355a227d2c226576656e745f6964223a226576745f37636565663933313336643936666531222c226576656e745f74797065223a22737562736372697074696f6e2e63726561746564222c226f636375727265645f6174223a22323032362d30322d32385430313a30393a34355a227d	\N	\N
paddle	sub_old-paddle-canceled	evt_d591e54f3f78456a	subscription.created	1772241985338797	{"at":"2026-02-28T01:09:45Z","customer":"cus_old-paddle-canceled","claim":{"buyer":"old-paddle-canceled"},"fact":{"state":{"subscription":{"id":"","status":"active","items":[{"prices":["price_pro"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","subscribed_at":"2024-01-15T00:00:00Z","auto_renew":true},"step":"first","updated":"2026-02-28T01:09:45Z"}}}	\\x7b2264617461223a7b2263616e63656c65645f6174223a6e756c6c2c2263757272656e745f62696c6c696e675f706572696f64223a7b22656e64735f6174223a22323032362d30332d32305430313a32363a32355a222c227374617274735f6174223a22323032362d30322d31385430313a32363a32355a227d2c22637573746f6d5f64617461223a7b226163636f756e745f6964223a226f6c642d706164646c652d63616e63656c6564227d2c22637573746f6d65725f6964223a226375735f6f6c642d706164646c652d63616e63656c6564222c226964223a227375625f6f6c642d706164646c652d63616e63656c6564222c226974656d73223a5b7b227072696365223a7b226964223a2270726963655f70726f227d2c227175616e74697479223a312c22737461747573223a22616374697665227d5d2c227363686564756c65645f6368616e6765223a6e756c6c2c22737461727465645f6174223a22323032342d30312d31355430303a30303a30305a222c22737461747573223a22616374697665222c22757064617465645f6174223a22323032362d30322d32385430313a30393a34355a227d2c226576656e745f6964223a226576745f64353931653534663366373834353661222c226576656e745f74797065223a22737562736372697074696f6e2e63726561746564222c226f636375727265645f6174223a22323032362d30322d32385430313a30393a34355a227d	\N	\N
paddle	sub_old-paddle-canceled	evt_468e65e2dfd6af31	subscription.updated	1772241985349336	{"at":"2026-02-28T01:09:55Z","customer":"cus_old-paddle-canceled","claim":{"buyer":"old-paddle-canceled"},"fact":{"state":{"subscription":{"id":"","status":"canceled","items":[{"prices":["price_pro"],"quantity":1}],"cancel_at":"2026-02-28T01:09:55Z","subscribed_at":"2024-01-15T00:00:00Z"},"step":"final","updated":"2026-02-28T01:09:55Z"}}}	\\x7b2264617461223a7b2263616e63656c65645f6174223a22323032362d30322d32385430313a30393a35355a222c2263757272656e745f62696c6c696e675f706572696f64223a6e756c6c2c22637573746f6d5f64617461223a7b226163636f756e745f6964223a226f6c642d706164646c652d63616e63656c6564227d2c22637573746f6d65725f6964223a226375735f6f6c642d706164646c652d63616e63656c6564222c226964223a227375625f6f6c642d706164646c652d63616e63656c6564222c226974656d73223a5b7b227072696365223a7b226964223a2270726963655f70726f227d2c227175616e74697479223a312c22737461747573223a22616374697665227d5d2c227363686564756c65645f6368616e6765223a6e756c6c2c22737461727465645f6174223a22323032342d30312d31355430303a30303a30305a222c22737461747573223a2263616e63656c6564222c22757064617465645f6174223a22323032362d30322d32385430313a30393a35355a227d2c226576656e745f6964223a226576745f34363865363565326466643661663331222c226576656e745f74797065223a22737562736372697074696f6e2e75706461746564222c226f636375727265645f6174223a22323032362d30322d32385430313a30393a35355a227d	\N	\N
lemonsqueezy	sub_old-lemonsqueezy	9de2ffd57d24380da60906903fe42bde	subscription_created	1772241985358783	{"at":"2026-02-28T01:09:45Z","customer":"cus_old-lemonsqueezy","claim":{"buyer":"old-lemonsqueezy"},"fact":{"state":{"subscription":{"id":"","status":"active","items":[{"prices":["price_pro"],"quantity":1}],"period_end":"2026-03-20T01:26:25Z","auto_renew":true},"step":"first","updated":"2026-02-28T01:09:45Z"}}}	\\x7b2264617461223a7b2261747472696275746573223a7b22637573746f6d65725f6964223a226375735f6f6c642d6c656d6f6e73717565657a79222c22656e64735f6174223a6e756c6c2c2266697273745f737562736372697074696f6e5f6974656d223a7b227175616e74697479223a317d2c2272656e6577735f6174223a22323032362d30332d32305430313a32363a32355a222c22737461747573223a22616374697665222c22746573745f6d6f6465223a747275652c22757064617465645f6174223a22323032362d30322d32385430313a30393a34355a222c2276617269616e745f6964223a2270726963655f70726f227d2c226964223a227375625f6f6c642d6c656d6f6e73717565657a79222c2274797065223a22737562736372697074696f6e73227d2c226d657461223a7b22637573746f6d5f64617461223a7b226163636f756e745f6964223a226f6c642d6c656d6f6e73717565657a79227d2c226576656e745f6e616d65223a22737562736372697074696f6e5f63726561746564227d7d	\N	\N
lemonsqueezy	sub_old-lemonsqueezy-canceled	9d38094f83e48197169738b8b8138092	subscription_created	1772241985368006	{"at":"2026-02-28T01:09:45Z","customer":"cus_old-lemonsqueezy-canceled","claim":{"buyer":"old-lemonsqueezy-canceled"},"fact":{"state":{"subscription":{"id":"","status":"active","items":[{"prices":["price_pro"],"quantity":1}],"period_end":"2026-03-20T01:26:25Z","auto_renew":true},"step":"first","updated":"2026-02-28T01:09:45Z"}}}	\\x7b2264617461223a7b2261747472696275746573223a7b22637573746f6d65725f6964223a226375735f6f6c642d6c656d6f6e73717565657a792d63616e63656c6564222c22656e64735f6174223a6e756c6c2c2266697273745f737562736372697074696f6e5f6974656d223a7b227175616e74697479223a317d2c2272656e6577735f6174223a22323032362d30332d32305430313a32363a32355a222c22737461747573223a22616374697665222c22746573745f6d6f6465223a747275652c22757064617465645f6174223a22323032362d30322d32385430313a30393a34355a222c2276617269616e745f6964223a2270726963655f70726f227d2c226964223a227375625f6f6c642d6c656d6f6e73717565657a792d63616e63656c6564222c2274797065223a22737562736372697074696f6e73227d2c226d657461223a7b22637573746f6d5f64617461223a7b226163636f756e745f6964223a226f6c642d6c656d6f6e73717565657a792d63616e63656c6564227d2c226576656e745f6e616d65223a22737562736372697074696f6e5f63726561746564227d7d	\N	\N
lemonsqueezy	sub_old-lemonsqueezy-canceled	fefb9ac490a12834d846874558ea19fd	subscription_updated	1772241985377695	{"at":"2026-02-28T01:09:55Z","customer":"cus_old-lemonsqueezy-canceled","claim":{"buyer":"old-lemonsqueezy-canceled"},"fact":{"state":{"subscription":{"id":"","status":"expired","items":[{"prices":["price_pro"],"quantity":1}],"period_end":"2026-03-20T01:26:25Z"},"step":"last","updated":"2026-02-28T01:09:55Z"}}}	\\x7b2264617461223a7b2261747472696275746573223a7b22637573746f6d65725f6964223a226375735f6f6c642d6c656d6f6e73717565657a792d63616e63656c6564222c22656e64735f6174223a22323032362d30332d32305430313a32363a32355a222c2266697273745f737562736372697074696f6e5f6974656d223a7b227175616e74697479223a317d2c2272656e6577735f6174223a22323032362d30332d32305430313a32363a32355a222c22737461747573223a2265787069726564222c22746573745f6d6f6465223a747275652c22757064617465645f6174223a22323032362d30322d32385430313a30393a35355a222c2276617269616e745f6964223a2270726963655f70726f227d2c226964223a227375625f6f6c642d6c656d6f6e73717565657a792d63616e63656c6564222c2274797065223a22737562736372697074696f6e73227d2c226d657461223a7b22637573746f6d5f64617461223a7b226163636f756e745f6964223a226f6c642d6c656d6f6e73717565657a792d63616e63656c6564227d2c226576656e745f6e616d65223a22737562736372697074696f6e5f75706461746564227d7d	\N	\N
standard	sub_old-standard	msg_5e6e79efb1b0414eb07638b7dcdaf6cdb7c59c90f7e253eb7c3ca1c39086c515	subscription.created	1772241985387088	{"at":"2026-02-28T01:09:45Z","customer":"cus_old-standard","claim":{"merchant":"old-standard"},"fact":{"state":{"subscription":{"id":"","status":"active","items":[{"prices":["price_pro"],"quantity":1}],"quantity":1,"period_end":"2026-03-20T01:26:25Z","auto_renew":true},"step":"first"}}}	\\x7b2264617461223a7b226163636f756e74223a226f6c642d7374616e64617264222c226175746f5f72656e6577223a747275652c2263616e63656c5f6174223a6e756c6c2c22637573746f6d6572223a226375735f6f6c642d7374616e64617264222c226964223a227375625f6f6c642d7374616e64617264222c22706572696f645f656e64223a22323032362d30332d32305430313a32363a32355a222c22707269636573223a5b2270726963655f70726f225d2c227175616e74697479223a312c22737461747573223a22616374697665227d2c2274696d657374616d70223a22323032362d30322d32385430313a30393a34355a222c2274797065223a22737562736372697074696f6e2e63726561746564227d	\N	\N
standard	sub_old-standard-canceled	msg_2ae022589952edccc9c987400c4cb93e9c8edee8c1058a44a64238eef8aacfed	subscription.created	1772241985396417	{"at":"2026-02-28T01:09:45Z","customer":"cus_old-standard-canceled","claim":{"merchant":"old-standard-canceled"},"fact":{"state":{"subscription":{"id":"","status":"active","items":[{"prices":["price_pro"],"quantity":1}],"quantity":1,"period_end":"2026-03-20T01:26:25Z","auto_renew":true},"step":"first"}}}	\\x7b2264617461223a7b226163636f756e74223a226f6c642d7374616e646172642d63616e63656c6564222c226175746f5f72656e6577223a747275652c2263616e63656c5f6174223a6e756c6c2c22637573746f6d6572223a226375735f6f6c642d7374616e646172642d63616e63656c6564222c226964223a227375625f6f6c642d7374616e646172642d63616e63656c6564222c22706572696f645f656e64223a22323032362d30332d32305430313a32363a32355a222c22707269636573223a5b2270726963655f70726f225d2c227175616e74697479223a312c22737461747573223a22616374697665227d2c2274696d657374616d70223a22323032362d30322d32385430313a30393a34355a222c2274797065223a22737562736372697074696f6e2e63726561746564227d	\N	\N
standard	sub_old-standard-canceled	msg_db564850b36302054494f58a2820fc3f86986f2c8f24682a4d55e74cf256f1d4	subscription.updated	1772241985406836	{"at":"2026-02-28T01:09:55Z","customer":"cus_old-standard-canceled","claim":{"merchant":"old-standard-canceled"},"fact":{"state":{"subscription":{"id":"","status":"canceled","items":[{"prices":["price_pro"],"quantity":1}],"quantity":1,"period_end":"2026-03-20T01:26:25Z","auto_renew":true},"step":"last"}}}	\\x7b2264617461223a7b226163636f756e74223a226f6c642d7374616e646172642d63616e63656c6564222c226175746f5f72656e6577223a747275652c2263616e63656c5f6174223a6e756c6c2c22637573746f6d6572223a226375735f6f6c642d7374616e646172642d63616e63656c6564222c226964223a227375625f6f6c642d7374616e646172642d63616e63656c6564222c22706572696f645f656e64223a22323032362d30332d32305430313a32363a32355a222c22707269636573223a5b2270726963655f70726f225d2c227175616e74697479223a312c22737461747573223a2263616e63656c6564227d2c2274696d657374616d70223a22323032362d30322d32385430313a30393a35355a222c2274797065223a22737562736372697074696f6e2e75706461746564227d	\N	\N
stripe	sub_old-unlinked	evt_a3ec95914f45a84f	customer.subscription.created	1772241985424359	{"at":"2026-02-28T01:09:45Z","customer":"cus_old-unlinked","fact":{"state":{"subscription":{"id":"","status":"active","items":[{"prices":["price_pro","prod_1"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","auto_renew":true},"step":"first"}}}	\\x7b2263726561746564223a313737323234303938352c2264617461223a7b226f626a656374223a7b2263616e63656c5f6174223a6e756c6c2c2263616e63656c5f61745f706572696f645f656e64223a66616c73652c22637573746f6d6572223a226375735f6f6c642d756e6c696e6b6564222c22656e6465645f6174223a6e756c6c2c226964223a227375625f6f6c642d756e6c696e6b6564222c226974656d73223a7b2264617461223a5b7b2263757272656e745f706572696f645f656e64223a313737333936393938352c2263757272656e745f706572696f645f7374617274223a313737313337373938352c227072696365223a7b226964223a2270726963655f70726f222c2270726f64756374223a2270726f645f31227d2c227175616e74697479223a317d5d2c226861735f6d6f7265223a66616c73657d2c226c6976656d6f6465223a66616c73652c226d65746164617461223a7b226163636f756e745f6964223a6e756c6c7d2c226f626a656374223a22737562736372697074696f6e222c22737461747573223a22616374697665227d2c2270726576696f75735f61747472696275746573223a6e756c6c7d2c226964223a226576745f61336563393539313466343561383466222c226c6976656d6f6465223a66616c73652c226f626a656374223a226576656e74222c2274797065223a22637573746f6d65722e737562736372697074696f6e2e63726561746564227d	unlinked	
stripe	sub_old-linked	evt_64046f9b39ba5d0c	customer.subscription.created	1772241985417704	{"at":"2026-02-28T01:09:45Z","customer":"cus_old-linked","fact":{"state":{"subscription":{"id":"","status":"active","items":[{"prices":["price_pro","prod_1"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","auto_renew":true},"step":"first"}}}	\\x7b2263726561746564223a313737323234303938352c2264617461223a7b226f626a656374223a7b2263616e63656c5f6174223a6e756c6c2c2263616e63656c5f61745f706572696f645f656e64223a66616c73652c22637573746f6d6572223a226375735f6f6c642d6c696e6b6564222c22656e6465645f6174223a6e756c6c2c226964223a227375625f6f6c642d6c696e6b6564222c226974656d73223a7b2264617461223a5b7b2263757272656e745f706572696f645f656e64223a313737333936393938352c2263757272656e745f706572696f645f7374617274223a313737313337373938352c227072696365223a7b226964223a2270726963655f70726f222c2270726f64756374223a2270726f645f31227d2c227175616e74697479223a317d5d2c226861735f6d6f7265223a66616c73657d2c226c6976656d6f6465223a66616c73652c226d65746164617461223a7b226163636f756e745f6964223a6e756c6c7d2c226f626a656374223a22737562736372697074696f6e222c22737461747573223a22616374697665227d2c2270726576696f75735f61747472696275746573223a6e756c6c7d2c226964223a226576745f36343034366639623339626135643063222c226c6976656d6f6465223a66616c73652c226f626a656374223a226576656e74222c2274797065223a22637573746f6d65722e737562736372697074696f6e2e63726561746564227d	\N	\N
stripe	sub_zeta	evt_0945d595f603fe85	customer.subscription.created	1772241985538642	{"at":"2026-02-28T01:09:45Z","customer":"cus_zeta","claim":{"merchant":"zeta"},"fact":{"state":{"subscription":{"id":"","status":"active","items":[{"prices":["price_pro","prod_1"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","auto_renew":true},"step":"first"}}}	\\x7b2263726561746564223a313737323234303938352c2264617461223a7b226f626a656374223a7b2263616e63656c5f6174223a6e756c6c2c2263616e63656c5f61745f706572696f645f656e64223a66616c73652c22637573746f6d6572223a226375735f7a657461222c22656e6465645f6174223a6e756c6c2c226964223a227375625f7a657461222c226974656d73223a7b2264617461223a5b7b2263757272656e745f706572696f645f656e64223a313737333936393938352c2263757272656e745f706572696f645f7374617274223a313737313337373938352c227072696365223a7b226964223a2270726963655f70726f222c2270726f64756374223a2270726f645f31227d2c227175616e74697479223a317d5d2c226861735f6d6f7265223a66616c73657d2c226c6976656d6f6465223a66616c73652c226d65746164617461223a7b226163636f756e745f6964223a227a657461227d2c226f626a656374223a22737562736372697074696f6e222c22737461747573223a22616374697665227d2c2270726576696f75735f61747472696275746573223a6e756c6c7d2c226964223a226576745f30393435643539356636303366653835222c226c6976656d6f6465223a66616c73652c226f626a656374223a226576656e74222c2274797065223a22637573746f6d65722e737562736372697074696f6e2e63726561746564227d	\N	\N
stripe	sub_dismissed	evt_d9ac81b663c530d8	customer.subscription.created	1772241985564611	{"at":"2026-02-28T01:09:45Z","customer":"cus_dismissed","fact":{"state":{"subscription":{"id":"","status":"active","items":[{"prices":["price_pro","prod_1"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","auto_renew":true},"step":"first"}}}	\\x7b2263726561746564223a313737323234303938352c2264617461223a7b226f626a656374223a7b2263616e63656c5f6174223a6e756c6c2c2263616e63656c5f61745f706572696f645f656e64223a66616c73652c22637573746f6d6572223a226375735f6469736d6973736564222c22656e6465645f6174223a6e756c6c2c226964223a227375625f6469736d6973736564222c226974656d73223a7b2264617461223a5b7b2263757272656e745f706572696f645f656e64223a313737333936393938352c2263757272656e745f706572696f645f7374617274223a313737313337373938352c227072696365223a7b226964223a2270726963655f70726f222c2270726f64756374223a2270726f645f31227d2c227175616e74697479223a317d5d2c226861735f6d6f7265223a66616c73657d2c226c6976656d6f6465223a66616c73652c226d65746164617461223a7b226163636f756e745f6964223a6e756c6c7d2c226f626a656374223a22737562736372697074696f6e222c22737461747573223a22616374697665227d2c2270726576696f75735f61747472696275746573223a6e756c6c7d2c226964223a226576745f64396163383162363633633533306438222c226c6976656d6f6465223a66616c73652c226f626a656374223a226576656e74222c2274797065223a22637573746f6d65722e737562736372697074696f6e2e63726561746564227d	\N	\N
stripe	pi_1	evt_228cbfd563bb9b0d	checkout.session.completed	1772241985604741	{"at":"2026-02-28T01:26:25Z","claim":{"buyer":"old-fetched"},"fact":{"state":{"subscription":{"id":"","status":"active","items":[{"prices":["price_lifetime","plink_1"],"quantity":1}],"one_time":true,"provider":"stripe"},"step":"change"}}}	\\x7b2263726561746564223a313737323234313938352c2264617461223a7b226f626a656374223a7b22636c69656e745f7265666572656e63655f6964223a226f6c642d66657463686564222c226964223a2263735f31222c226d6f6465223a227061796d656e74222c227061796d656e745f696e74656e74223a2270695f31222c227061796d656e745f6c696e6b223a22706c696e6b5f31222c227061796d656e745f737461747573223a2270616964227d7d2c226964223a226576745f32323863626664353633626239623064222c226c6976656d6f6465223a66616c73652c226f626a656374223a226576656e74222c2274797065223a22636865636b6f75742e73657373696f6e2e636f6d706c65746564227d	\N	\N
stripe	sub_zeta	evt_6d5e19bfdccf6a1a	customer.subscription.updated	1772241985551275	{"at":"2026-02-28T01:09:55Z","customer":"cus_zeta","claim":{"merchant":"zeta"},"fact":{"state":{"subscription":{"id":"","status":"past_due","items":[{"prices":["price_team","prod_1"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","auto_renew":true},"step":"change","previous":[{"id":"","status":"active","items":[{"prices":["price_pro","prod_1"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","auto_renew":true},{"merchant":"zeta"}]}}}	\\x7b2263726561746564223a313737323234303939352c2264617461223a7b226f626a656374223a7b2263616e63656c5f6174223a6e756c6c2c2263616e63656c5f61745f706572696f645f656e64223a66616c73652c22637573746f6d6572223a226375735f7a657461222c22656e6465645f6174223a6e756c6c2c226964223a227375625f7a657461222c226974656d73223a7b2264617461223a5b7b2263757272656e745f706572696f645f656e64223a313737333936393938352c2263757272656e745f706572696f645f7374617274223a313737313337373938352c227072696365223a7b226964223a2270726963655f7465616d222c2270726f64756374223a2270726f645f31227d2c227175616e74697479223a317d5d2c226861735f6d6f7265223a66616c73657d2c226c6976656d6f6465223a66616c73652c226d65746164617461223a7b226163636f756e745f6964223a227a657461227d2c226f626a656374223a22737562736372697074696f6e222c22737461747573223a22706173745f647565227d2c2270726576696f75735f61747472696275746573223a7b226974656d73223a7b2264617461223a5b7b2263757272656e745f706572696f645f656e64223a313737333936393938352c2263757272656e745f706572696f645f7374617274223a313737313337373938352c227072696365223a7b226964223a2270726963655f70726f222c2270726f64756374223a2270726f645f31227d2c227175616e74697479223a317d5d2c226861735f6d6f7265223a66616c73657d2c22737461747573223a22616374697665227d7d2c226964223a226576745f36643565313962666463636636613161222c226c6976656d6f6465223a66616c73652c226f626a656374223a226576656e74222c2274797065223a22637573746f6d65722e737562736372697074696f6e2e75706461746564227d	\N	\N
stripe	sub_old-deleted	evt_0d3100d077c05d28	customer.subscription.created	1772241985574184	{"at":"2026-02-28T01:09:45Z","customer":"cus_old-deleted","claim":{"merchant":"old-deleted"},"fact":{"state":{"subscription":{"id":"","status":"active","items":[{"prices":["price_pro","prod_1"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","auto_renew":true},"step":"first"}}}	\\x7b2263726561746564223a313737323234303938352c2264617461223a7b226f626a656374223a7b2263616e63656c5f6174223a6e756c6c2c2263616e63656c5f61745f706572696f645f656e64223a66616c73652c22637573746f6d6572223a226375735f6f6c642d64656c65746564222c22656e6465645f6174223a6e756c6c2c226964223a227375625f6f6c642d64656c65746564222c226974656d73223a7b2264617461223a5b7b2263757272656e745f706572696f645f656e64223a313737333936393938352c2263757272656e745f706572696f645f7374617274223a313737313337373938352c227072696365223a7b226964223a2270726963655f70726f222c2270726f64756374223a2270726f645f31227d2c227175616e74697479223a317d5d2c226861735f6d6f7265223a66616c73657d2c226c6976656d6f6465223a66616c73652c226d65746164617461223a7b226163636f756e745f6964223a226f6c642d64656c65746564227d2c226f626a656374223a22737562736372697074696f6e222c22737461747573223a22616374697665227d2c2270726576696f75735f61747472696275746573223a6e756c6c7d2c226964223a226576745f30643331303064303737633035643238222c226c6976656d6f6465223a66616c73652c226f626a656374223a226576656e74222c2274797065223a22637573746f6d65722e737562736372697074696f6e2e63726561746564227d	\N	\N
\.
COPY public.entitled_feed (only_row, epoch, started, written, pruned, mark, marked_at) FROM stdin;
t	df5b75dbc125350f	2026-02-28 01:26:24.718309+00	735	735:735:	735:735:	2026-02-28 01:26:24.905228+00
\.
COPY public.entitled_history (account, revision, at, actor, note, replaced) FROM stdin;
old-beta	1	1772241984955987	key ops	\N	\N
old-suspended	1	1772241984980550	key ops	\N	\N
old-endless	1	1772241985005035	key ops	\N	\N
old-seats	1	1772241985027928	key ops	\N	\N
old-trial	1	1772241985052030	key ops	\N	\N
old-leaving	1	1772241985075609	key ops	\N	\N
old-lapsed	1	1772241985099508	key ops	\N	\N
old-version	1	1772241985121447	key ops	\N	\N
old-extras	1	1772241985144189	key ops	\N	\N
old-extras	2	1772241985167980	key ops	\N	{"state":"active","subscriptions":[{"id":"manual","status":"active","plan":"pro"}]}
old-extras	3	1772241985191886	key ops	\N	{"state":"active","subscriptions":[{"id":"manual","status":"active","plan":"pro"},{"id":"pack","status":"active","plan":"call_pack","quantity":2}]}
old-extras	4	1772241985215684	key ops	\N	{"state":"active","subscriptions":[{"id":"manual","status":"active","plan":"pro"},{"id":"pack","status":"active","plan":"call_pack","quantity":2}],"overrides":[{"feature":"seats","allow":true,"limit":40,"expires_at":"2026-03-20T01:26:24Z","note":"pilot"}]}
old-metered	1	1772241985243169	key ops	\N	\N
old-stripe	1	1772241985302667	event stripe evt_62a7f1c1dac56495	\N	\N
old-stripe-canceled	1	1772241985313631	event stripe evt_3964539ef6e9f542	\N	\N
old-stripe-canceled	2	1772241985324199	event stripe evt_87399dfcb9d32323	\N	{"state":"active","subscriptions":[{"id":"sub_old-stripe-canceled","status":"active","items":[{"prices":["price_pro","prod_1"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","auto_renew":true,"provider":"stripe","as_of":"2026-02-28T01:09:45Z"}]}
old-paddle	1	1772241985336112	event paddle evt_7ceef93136d96fe1	\N	\N
old-paddle-canceled	1	1772241985346765	event paddle evt_d591e54f3f78456a	\N	\N
old-paddle-canceled	2	1772241985356471	event paddle evt_468e65e2dfd6af31	\N	{"state":"active","subscriptions":[{"id":"sub_old-paddle-canceled","status":"active","items":[{"prices":["price_pro"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","subscribed_at":"2024-01-15T00:00:00Z","auto_renew":true,"provider":"paddle","as_of":"2026-02-28T01:09:45Z"}]}
old-lemonsqueezy	1	1772241985365658	event lemonsqueezy 9de2ffd57d24380da60906903fe42bde	\N	\N
old-lemonsqueezy-canceled	1	1772241985375244	event lemonsqueezy 9d38094f83e48197169738b8b8138092	\N	\N
old-lemonsqueezy-canceled	2	1772241985384801	event lemonsqueezy fefb9ac490a12834d846874558ea19fd	\N	{"state":"active","subscriptions":[{"id":"sub_old-lemonsqueezy-canceled","status":"active","items":[{"prices":["price_pro"],"quantity":1}],"period_end":"2026-03-20T01:26:25Z","auto_renew":true,"provider":"lemonsqueezy","as_of":"2026-02-28T01:09:45Z"}]}
old-standard	1	1772241985393947	event standard msg_5e6e79efb1b0414eb07638b7dcdaf6cdb7c59c90f7e253eb7c3ca1c39086c515	\N	\N
old-standard-canceled	1	1772241985403912	event standard msg_2ae022589952edccc9c987400c4cb93e9c8edee8c1058a44a64238eef8aacfed	\N	\N
old-standard-canceled	2	1772241985414929	event standard msg_db564850b36302054494f58a2820fc3f86986f2c8f24682a4d55e74cf256f1d4	\N	{"state":"active","subscriptions":[{"id":"sub_old-standard-canceled","status":"active","items":[{"prices":["price_pro"],"quantity":1}],"quantity":1,"period_end":"2026-03-20T01:26:25Z","auto_renew":true,"provider":"standard","as_of":"2026-02-28T01:09:45Z"}]}
old-linked	1	1772241985465551	key ops	linked to stripe customer cus_old-linked	\N
old-imported	1	1772241985507831	import ops	\N	\N
old-placeholder	1	1772241985507831	import ops	linked to stripe customer cus_old-placeholder	\N
zeta	1	1772241985548270	event stripe evt_0945d595f603fe85	\N	\N
zeta	2	1772241985558105	event stripe evt_6d5e19bfdccf6a1a	\N	{"state":"active","subscriptions":[{"id":"sub_zeta","status":"active","items":[{"prices":["price_pro","prod_1"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","auto_renew":true,"provider":"stripe","as_of":"2026-02-28T01:09:45Z"}]}
old-deleted	1	1772241985580927	event stripe evt_0d3100d077c05d28	\N	\N
old-deleted	2	1772241985598218	key ops	\N	{"state":"active","subscriptions":[{"id":"sub_old-deleted","status":"active","items":[{"prices":["price_pro","prod_1"],"quantity":1}],"period_start":"2026-02-18T01:26:25Z","period_end":"2026-03-20T01:26:25Z","auto_renew":true,"provider":"stripe","as_of":"2026-02-28T01:09:45Z"}]}
old-fetched	1	1772241985609653	event stripe evt_228cbfd563bb9b0d	\N	\N
old-fetched	2	1772241985620825	event stripe evt_228cbfd563bb9b0d	\N	{"state":"active","subscriptions":[{"id":"pi_1","status":"active","items":[{"prices":["plink_1"]}],"one_time":true,"provider":"stripe","as_of":"2026-02-28T01:26:25Z"}]}
old-overage	1	1772241985629937	key ops	\N	\N
\.
COPY public.entitled_leases (name, holder, ends_at) FROM stdin;
catalog 719718b117f4672eb662b89e5b2086652ce18495c3d6f8b3ba51d755f48795f4	719718b117f4672eb662b89e5b2086652ce18495c3d6f8b3ba51d755f48795f4	1772242024937568
\.
COPY public.entitled_marks (name, number, place) FROM stdin;
history_from	0	\N
outbox_pruned	0	\N
receiver_seen	0	\N
sweep	0	\N
uses_from	0	\N
outbox_last	29	\N
\.
COPY public.entitled_migrations (version, description, installed_on, success, checksum, execution_time) FROM stdin;
1	0001_accounts	2026-02-28 01:26:24.860094+00	t	\\xd3b587533a9e846f14966622afeeb466dc12d662b3191cc5fd486c6d8e6bfe4a6bf25757c7c768bd7611dfecbfe81711	6553185
2	0002_billing	2026-02-28 01:26:24.867366+00	t	\\x8df3db55d02a3471bd0ed5e647860daa9f2e224c2885dade3b07b05cfb7ee7c7e35513c2c7ad76ec27255c976f399e36	6078716
3	0003_history	2026-02-28 01:26:24.873822+00	t	\\xe6120c5943e80f417ebecdddf98d4c31b14d5b0a62a4fa7b06816f786dddeeb46a3c885654d3e1fdeecbd4c5cee5591a	8303958
4	0004_usage	2026-02-28 01:26:24.882656+00	t	\\x2a6cd82da46d5fc062ccc3dba137f123afeb949cea594ab23f02c02fc2bcc8f6d3303da6851d295cc10d6ee4a59867d0	3565804
\.
COPY public.entitled_outbox (sequence, id, account, kind, made_at, body, send_at, attempts, last_error) FROM stdin;
1	evt_5e30d255d2b80d684a93f6d16a996343	old-metered	quota.reached	1772241985256032	{"data":{"account":"old-metered","feature":"api_calls","limit":150,"percent":80,"plan":"free","resets_at":"2026-03-01T00:00:00Z","used":120},"id":"evt_5e30d255d2b80d684a93f6d16a996343","timestamp":"2026-02-28T01:26:25.256032Z","type":"quota.reached"}	\N	0	\N
2	evt_b945a8e28a23aca107aee958de1231f1	old-endless	plan.changed	1772241985005035	{"data":{"account":"old-endless","direction":"upgrade","plan":"pro","previous_plan":"free","trial":false},"id":"evt_b945a8e28a23aca107aee958de1231f1","timestamp":"2026-02-28T01:26:25.005035Z","type":"plan.changed"}	\N	0	\N
3	evt_0bcf14162569ce570985d4671b86718c	old-seats	plan.changed	1772241985027928	{"data":{"account":"old-seats","direction":"upgrade","plan":"team","previous_plan":"free","trial":false},"id":"evt_0bcf14162569ce570985d4671b86718c","timestamp":"2026-02-28T01:26:25.027928Z","type":"plan.changed"}	\N	0	\N
4	evt_339d895b388595de68ddf0d769461e22	old-trial	plan.changed	1772241985052030	{"data":{"account":"old-trial","direction":"upgrade","plan":"pro","previous_plan":"free","trial":true},"id":"evt_339d895b388595de68ddf0d769461e22","timestamp":"2026-02-28T01:26:25.052030Z","type":"plan.changed"}	\N	0	\N
5	evt_87658549e22169080e93af2b5251f753	old-leaving	plan.changed	1772241985075609	{"data":{"account":"old-leaving","direction":"upgrade","plan":"pro","previous_plan":"free","trial":false},"id":"evt_87658549e22169080e93af2b5251f753","timestamp":"2026-02-28T01:26:25.075609Z","type":"plan.changed"}	\N	0	\N
6	evt_aea201000f304739e81902aad4bb6271	old-version	plan.changed	1772241985121447	{"data":{"account":"old-version","direction":"upgrade","plan":"pro","previous_plan":"free","trial":false},"id":"evt_aea201000f304739e81902aad4bb6271","timestamp":"2026-02-28T01:26:25.121447Z","type":"plan.changed"}	\N	0	\N
7	evt_9a24ff36aefd5241effbc8c1a35d8e96	old-extras	plan.changed	1772241985144189	{"data":{"account":"old-extras","direction":"upgrade","plan":"pro","previous_plan":"free","trial":false},"id":"evt_9a24ff36aefd5241effbc8c1a35d8e96","timestamp":"2026-02-28T01:26:25.144189Z","type":"plan.changed"}	\N	0	\N
8	evt_81ac8c93f3975b818243af2b402fdeed	old-stripe	plan.changed	1772241985302667	{"data":{"account":"old-stripe","direction":"upgrade","plan":"pro","previous_plan":"free","trial":false},"id":"evt_81ac8c93f3975b818243af2b402fdeed","timestamp":"2026-02-28T01:26:25.302667Z","type":"plan.changed"}	\N	0	\N
9	evt_c1743b9280fc2a3a3efca54aecce9822	old-stripe-canceled	plan.changed	1772241985313631	{"data":{"account":"old-stripe-canceled","direction":"upgrade","plan":"pro","previous_plan":"free","trial":false},"id":"evt_c1743b9280fc2a3a3efca54aecce9822","timestamp":"2026-02-28T01:26:25.313631Z","type":"plan.changed"}	\N	0	\N
10	evt_ef888c8bbdc711d7eaa5958a60e59c14	old-stripe-canceled	plan.lapsed	1772241985324199	{"data":{"account":"old-stripe-canceled","plan":"free","previous_plan":"pro","reason":"subscription_canceled","trial":false},"id":"evt_ef888c8bbdc711d7eaa5958a60e59c14","timestamp":"2026-02-28T01:26:25.324199Z","type":"plan.lapsed"}	\N	0	\N
11	evt_6dd8c68bb462c9804c59b57f7cf08331	old-paddle	plan.changed	1772241985336112	{"data":{"account":"old-paddle","direction":"upgrade","plan":"pro","previous_plan":"free","trial":false},"id":"evt_6dd8c68bb462c9804c59b57f7cf08331","timestamp":"2026-02-28T01:26:25.336112Z","type":"plan.changed"}	\N	0	\N
12	evt_f03df83bafffcce067ced480b6e2e5f0	old-paddle-canceled	plan.changed	1772241985346765	{"data":{"account":"old-paddle-canceled","direction":"upgrade","plan":"pro","previous_plan":"free","trial":false},"id":"evt_f03df83bafffcce067ced480b6e2e5f0","timestamp":"2026-02-28T01:26:25.346765Z","type":"plan.changed"}	\N	0	\N
13	evt_d855c93b7bd93e6f860d56257326bcdb	old-paddle-canceled	plan.lapsed	1772241985356471	{"data":{"account":"old-paddle-canceled","plan":"free","previous_plan":"pro","reason":"subscription_canceled","trial":false},"id":"evt_d855c93b7bd93e6f860d56257326bcdb","timestamp":"2026-02-28T01:26:25.356471Z","type":"plan.lapsed"}	\N	0	\N
14	evt_9bea6b44876b5c11e0f1db93bfd0545d	old-lemonsqueezy	plan.changed	1772241985365658	{"data":{"account":"old-lemonsqueezy","direction":"upgrade","plan":"pro","previous_plan":"free","trial":false},"id":"evt_9bea6b44876b5c11e0f1db93bfd0545d","timestamp":"2026-02-28T01:26:25.365658Z","type":"plan.changed"}	\N	0	\N
15	evt_faabc2537565a825c0b39d63eaf72c24	old-lemonsqueezy-canceled	plan.changed	1772241985375244	{"data":{"account":"old-lemonsqueezy-canceled","direction":"upgrade","plan":"pro","previous_plan":"free","trial":false},"id":"evt_faabc2537565a825c0b39d63eaf72c24","timestamp":"2026-02-28T01:26:25.375244Z","type":"plan.changed"}	\N	0	\N
16	evt_bf822a0718ffd4bcdb80d92f0590097a	old-lemonsqueezy-canceled	plan.lapsed	1772241985384801	{"data":{"account":"old-lemonsqueezy-canceled","plan":"free","previous_plan":"pro","reason":"subscription_expired","trial":false},"id":"evt_bf822a0718ffd4bcdb80d92f0590097a","timestamp":"2026-02-28T01:26:25.384801Z","type":"plan.lapsed"}	\N	0	\N
17	evt_874538deca6e5c2c253da6bccb50bbf8	old-standard	plan.changed	1772241985393947	{"data":{"account":"old-standard","direction":"upgrade","plan":"pro","previous_plan":"free","trial":false},"id":"evt_874538deca6e5c2c253da6bccb50bbf8","timestamp":"2026-02-28T01:26:25.393947Z","type":"plan.changed"}	\N	0	\N
18	evt_4a9e02b7ab9b778da2f4267b27b474bd	old-standard-canceled	plan.changed	1772241985403912	{"data":{"account":"old-standard-canceled","direction":"upgrade","plan":"pro","previous_plan":"free","trial":false},"id":"evt_4a9e02b7ab9b778da2f4267b27b474bd","timestamp":"2026-02-28T01:26:25.403912Z","type":"plan.changed"}	\N	0	\N
19	evt_3bf19cf0346c7ea6d530b5ad7ad6e743	old-standard-canceled	plan.lapsed	1772241985414929	{"data":{"account":"old-standard-canceled","plan":"free","previous_plan":"pro","reason":"subscription_canceled","trial":false},"id":"evt_3bf19cf0346c7ea6d530b5ad7ad6e743","timestamp":"2026-02-28T01:26:25.414929Z","type":"plan.lapsed"}	\N	0	\N
20	evt_7577b064bcd8e4a2db130a143460807f	old-overage	quota.reached	1772241985635681	{"data":{"account":"old-overage","feature":"emails","limit":500,"percent":80,"plan":"pro","resets_at":"2026-03-25T01:26:25Z","used":530},"id":"evt_7577b064bcd8e4a2db130a143460807f","timestamp":"2026-02-28T01:26:25.635681Z","type":"quota.reached"}	\N	0	\N
21	evt_6f869d13f1ce1b50dceb0738de47670b	old-overage	quota.reached	1772241985635681	{"data":{"account":"old-overage","feature":"emails","limit":500,"percent":100,"plan":"pro","resets_at":"2026-03-25T01:26:25Z","used":530},"id":"evt_6f869d13f1ce1b50dceb0738de47670b","timestamp":"2026-02-28T01:26:25.635681Z","type":"quota.reached"}	\N	0	\N
22	evt_1a162fbecc49980c121ec4a3f19e4a96	old-linked	plan.changed	1772241985465551	{"data":{"account":"old-linked","direction":"upgrade","plan":"pro","previous_plan":"free","trial":false},"id":"evt_1a162fbecc49980c121ec4a3f19e4a96","timestamp":"2026-02-28T01:26:25.465551Z","type":"plan.changed"}	\N	0	\N
23	evt_f0af0742d7d336228e6ea70cd0064d93	zeta	plan.changed	1772241985548270	{"data":{"account":"zeta","direction":"upgrade","plan":"pro","previous_plan":"free","trial":false},"id":"evt_f0af0742d7d336228e6ea70cd0064d93","timestamp":"2026-02-28T01:26:25.548270Z","type":"plan.changed"}	\N	0	\N
24	evt_a69d502267817b1617f01f969da4fc95	zeta	plan.changed	1772241985558105	{"data":{"account":"zeta","direction":"upgrade","plan":"team","previous_plan":"pro","trial":false},"id":"evt_a69d502267817b1617f01f969da4fc95","timestamp":"2026-02-28T01:26:25.558105Z","type":"plan.changed"}	\N	0	\N
25	evt_771f5877117e5434720387e67c16a9fa	zeta	grace.begun	1772241985558105	{"data":{"account":"zeta","ends_at":"2026-03-14T01:09:55Z","plan":"team","reason":"past_due","trial":false},"id":"evt_771f5877117e5434720387e67c16a9fa","timestamp":"2026-02-28T01:26:25.558105Z","type":"grace.begun"}	\N	0	\N
26	evt_c1a03f937a70bb4332bcc76b29752286	old-deleted	plan.changed	1772241985580927	{"data":{"account":"old-deleted","direction":"upgrade","plan":"pro","previous_plan":"free","trial":false},"id":"evt_c1a03f937a70bb4332bcc76b29752286","timestamp":"2026-02-28T01:26:25.580927Z","type":"plan.changed"}	\N	0	\N
27	evt_64b1a7e7379e62f1beeed570c1b1925b	old-deleted	plan.changed	1772241985598218	{"data":{"account":"old-deleted","direction":"downgrade","plan":"free","previous_plan":"pro","trial":false},"id":"evt_64b1a7e7379e62f1beeed570c1b1925b","timestamp":"2026-02-28T01:26:25.598218Z","type":"plan.changed"}	\N	0	\N
28	evt_94095641dab135df054970251aa43632	old-fetched	plan.changed	1772241985620825	{"data":{"account":"old-fetched","direction":"upgrade","plan":"pro","previous_plan":"free","trial":false},"id":"evt_94095641dab135df054970251aa43632","timestamp":"2026-02-28T01:26:25.620825Z","type":"plan.changed"}	\N	0	\N
29	evt_ed0006f09697e8680fdc7ee420d82080	old-overage	plan.changed	1772241985629937	{"data":{"account":"old-overage","direction":"upgrade","plan":"pro","previous_plan":"free","trial":false},"id":"evt_ed0006f09697e8680fdc7ee420d82080","timestamp":"2026-02-28T01:26:25.629937Z","type":"plan.changed"}	\N	0	\N
\.
COPY public.entitled_subjects (provider, id, customer, account, erased_at) FROM stdin;
stripe	sub_old-stripe	cus_old-stripe	old-stripe	\N
stripe	sub_old-stripe-canceled	cus_old-stripe-canceled	old-stripe-canceled	\N
paddle	sub_old-paddle	cus_old-paddle	old-paddle	\N
paddle	sub_old-paddle-canceled	cus_old-paddle-canceled	old-paddle-canceled	\N
lemonsqueezy	sub_old-lemonsqueezy	cus_old-lemonsqueezy	old-lemonsqueezy	\N
lemonsqueezy	sub_old-lemonsqueezy-canceled	cus_old-lemonsqueezy-canceled	old-lemonsqueezy-canceled	\N
standard	sub_old-standard	cus_old-standard	old-standard	\N
standard	sub_old-standard-canceled	cus_old-standard-canceled	old-standard-canceled	\N
stripe	sub_old-unlinked	cus_old-unlinked	\N	\N
stripe	sub_old-linked	cus_old-linked	old-linked	\N
stripe	sub_zeta	cus_zeta	zeta	\N
stripe	sub_dismissed	cus_dismissed	\N	\N
stripe	sub_old-deleted	cus_old-deleted	old-deleted	\N
stripe	pi_1	\N	old-fetched	\N
\.
COPY public.entitled_usage (id, revision, "position", facts) FROM stdin;
old-metered	3	753	{"api_calls":{"tally":{"round":1,"used":120,"topped_up":20,"announced":[150,80]},"start":"2026-02-01T00:00:00Z","end":"2026-03-01T00:00:00Z","used_at":"2026-02-28T01:26:25.275568Z","changed_at":"2026-02-28T01:26:25.283263Z","drawn":{"extra":20}}}
old-overage	1	780	{"emails":{"tally":{"round":1,"used":530,"topped_up":0,"announced":[500,100]},"start":"2026-02-23T01:26:25Z","end":"2026-03-25T01:26:25Z","used_at":"2026-02-28T01:26:25.635681Z","changed_at":"2026-02-28T01:26:25.635681Z"}}
\.
COPY public.entitled_uses (account, key, released, feature, at, receipt) FROM stdin;
old-metered	granted	0	api_calls	1772241985256032	{"asked":{"feature":"api_calls","quantity":120},"answer":"CAESBGZyZWUaJQgBEiFUaGUgZnJlZSBwbGFuIGluY2x1ZGVzIGFwaV9jYWxscy4iAhgBOgYIwMTyzQZAAVIPCJYBEHgYHiIGCICDjs0G","draw":{"round":1,"quantity":120,"top_ups":[["extra",20]]}}
old-metered	denied	0	api_calls	1772241985268905	{"asked":{"feature":"api_calls","quantity":31},"answer":"EgRmcmVlGi0IKxIpVGhhdCB3b3VsZCBleGNlZWQgdGhlIGxpbWl0IG9uIGFwaV9jYWxscy4iAhgBKgNwcm8yJ2h0dHBzOi8vYXBwLmV4YW1wbGUuY29tL2JpbGxpbmc/YnV5PXBybzoGCICDjs0GQAFSDwiWARB4GB4iBgiAg47NBloJY2FsbF9wYWNr","replaced":{"tally":{"round":1,"used":120,"topped_up":20,"announced":[150,80]},"start":"2026-02-01T00:00:00Z","end":"2026-03-01T00:00:00Z","used_at":"2026-02-28T01:26:25.256032Z","changed_at":"2026-02-28T01:26:25.256032Z","drawn":{"extra":20}}}
old-metered	given back	0	api_calls	1772241985275568	{"asked":{"feature":"api_calls","quantity":5},"answer":"CAESBGZyZWUaJQgBEiFUaGUgZnJlZSBwbGFuIGluY2x1ZGVzIGFwaV9jYWxscy4iAhgBQAFSDwiWARB9GBkiBgiAg47NBg","draw":{"round":1,"quantity":5,"top_ups":[["extra",5]]},"replaced":{"tally":{"round":1,"used":120,"topped_up":20,"announced":[150,80]},"start":"2026-02-01T00:00:00Z","end":"2026-03-01T00:00:00Z","used_at":"2026-02-28T01:26:25.256032Z","changed_at":"2026-02-28T01:26:25.256032Z","drawn":{"extra":20}}}
old-metered	given back	1	api_calls	1772241985283263	{"replaced":{"tally":{"round":1,"used":125,"topped_up":25,"announced":[150,80]},"start":"2026-02-01T00:00:00Z","end":"2026-03-01T00:00:00Z","used_at":"2026-02-28T01:26:25.275568Z","changed_at":"2026-02-28T01:26:25.275568Z","drawn":{"extra":25}}}
old-overage	over	0	emails	1772241985635681	{"asked":{"feature":"emails","quantity":530},"answer":"CAESA3BybxohCAESHVRoZSBwcm8gcGxhbiBpbmNsdWRlcyBlbWFpbHMuGioITRImVGhhdCBpcyBwYXN0IHRoZSBzb2Z0IGxpbWl0IG9uIGVtYWlscy4iEwoDcHJvEAIYAiIGCMHzjM4GKDA6BgjB84zOBkABUhII9AMQkgQYACIGCMHzjM4GKB4","draw":{"round":1,"quantity":530}}
\.
ALTER TABLE ONLY public.entitled_accounts
    ADD CONSTRAINT entitled_accounts_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.entitled_agenda
    ADD CONSTRAINT entitled_agenda_pkey PRIMARY KEY (account);
ALTER TABLE ONLY public.entitled_catalogs
    ADD CONSTRAINT entitled_catalogs_pkey PRIMARY KEY (at);
ALTER TABLE ONLY public.entitled_customers
    ADD CONSTRAINT entitled_customers_pkey PRIMARY KEY (provider, id);
ALTER TABLE ONLY public.entitled_denials
    ADD CONSTRAINT entitled_denials_pkey PRIMARY KEY (account, day, feature, reason);
ALTER TABLE ONLY public.entitled_events
    ADD CONSTRAINT entitled_events_pkey PRIMARY KEY (provider, subject, id);
ALTER TABLE ONLY public.entitled_feed
    ADD CONSTRAINT entitled_feed_pkey PRIMARY KEY (only_row);
ALTER TABLE ONLY public.entitled_history
    ADD CONSTRAINT entitled_history_pkey PRIMARY KEY (account, revision);
ALTER TABLE ONLY public.entitled_leases
    ADD CONSTRAINT entitled_leases_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.entitled_marks
    ADD CONSTRAINT entitled_marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.entitled_migrations
    ADD CONSTRAINT entitled_migrations_pkey PRIMARY KEY (version);
ALTER TABLE ONLY public.entitled_outbox
    ADD CONSTRAINT entitled_outbox_id_key UNIQUE (id);
ALTER TABLE ONLY public.entitled_outbox
    ADD CONSTRAINT entitled_outbox_pkey PRIMARY KEY (sequence);
ALTER TABLE ONLY public.entitled_subjects
    ADD CONSTRAINT entitled_subjects_pkey PRIMARY KEY (provider, id);
ALTER TABLE ONLY public.entitled_usage
    ADD CONSTRAINT entitled_usage_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.entitled_uses
    ADD CONSTRAINT entitled_uses_pkey PRIMARY KEY (account, key, released);
CREATE INDEX entitled_agenda_by_time ON public.entitled_agenda USING btree (due_at) WHERE (due_at IS NOT NULL);
CREATE INDEX entitled_changes_by_position ON public.entitled_changes USING btree ("position");
CREATE INDEX entitled_customers_by_account ON public.entitled_customers USING btree (account);
CREATE INDEX entitled_denials_by_day ON public.entitled_denials USING btree (day);
CREATE INDEX entitled_events_with_payload ON public.entitled_events USING btree (received_at) WHERE (payload IS NOT NULL);
CREATE INDEX entitled_events_with_problem ON public.entitled_events USING btree (provider, subject, id) WHERE (problem IS NOT NULL);
CREATE INDEX entitled_history_by_time ON public.entitled_history USING btree (at);
CREATE INDEX entitled_outbox_by_account ON public.entitled_outbox USING btree (account, sequence);
CREATE INDEX entitled_outbox_by_time ON public.entitled_outbox USING btree (made_at);
CREATE INDEX entitled_outbox_failed ON public.entitled_outbox USING btree (sequence) WHERE (last_error IS NOT NULL);
CREATE INDEX entitled_outbox_to_send ON public.entitled_outbox USING btree (send_at) WHERE (send_at IS NOT NULL);
CREATE INDEX entitled_subjects_by_account ON public.entitled_subjects USING btree (account);
CREATE INDEX entitled_subjects_by_customer ON public.entitled_subjects USING btree (customer, provider);
CREATE INDEX entitled_usage_by_position ON public.entitled_usage USING btree ("position");
CREATE INDEX entitled_uses_by_time ON public.entitled_uses USING btree (at);
