import { expect, test } from "vitest";
import { REDACTED, redactor } from "../../src/util/secrets.ts";

const DATABASE = { DATABASE_URL: "postgres://postgres:postgres@db:5432/app" };

test.each([
  "postgres://postgres:§@db:5432/app",
  "postgres%3A%2F%2Fpostgres%3A§%40db",
  "postgres:§@db",
  "PGPASSWORD=§ psql -U postgres",
  "image: postgres:16\nenvironment:\n  POSTGRES_PASSWORD: §\n  POSTGRES_USER: postgres",
  '{"user":"postgres","password":"§"}',
  JSON.stringify('{"password": "§"}'),
  "**Password:** `§`",
  "The password is §.",
  "host=db user=postgres password=§",
  "tool --db-password § --user postgres",
  "ALTER USER postgres WITH PASSWORD '§';",
  "curl -u postgres:§ localhost",
  "mysql -u postgres -p§",
  "db:5432:app:postgres:§",
  "machine db login postgres password §",
  "- name: POSTGRES_PASSWORD\n  value: §",
  "Authorization: Bearer §",
])("a password that is an ordinary word is blotted out in %j", (text) => {
  const clean = text.replace("§", REDACTED);
  const redact = redactor([DATABASE]);
  expect([redact(text.replace("§", "postgres")), redact(clean)]).toEqual([clean, clean]);
});

test.each([
  [DATABASE, "systemctl restart postgresql; chown postgres:postgres /var/lib/postgres"],
  [DATABASE, 'image: postgres:16, password authentication failed for user "postgres"'],
  [DATABASE, "mailto:postgres@example.com, password: postgresql, secret: postgres-login"],
  [{ DB_PASSWORD: "password" }, "Reset your password in the password manager."],
  [{ ADMIN_PASSWORD: "changeme" }, "grep -r changeme ."],
  [{ DB_PASSWORD: "sunshine" }, "Tomorrow brings sunshine."],
  [{ AMQP_URL: "amqp://order_service:order_service@mq" }, "restart order_service"],
  [{ POSTGRES_USER: "shop-admin", POSTGRES_PASSWORD: "shop-admin" }, "psql -U shop-admin"],
  [{ https_proxy: "http://operator:operator@proxy" }, "chown operator:operator ."],
  [{ TOKENIZERS_PARALLELISM: "false", USE_TOKEN: "false" }, "TOKENIZERS_PARALLELISM=false USE_TOKEN=false"],
  [{ TOKENIZER: "bert-base-uncased" }, "load bert-base-uncased"],
  [{ MAX_TOKENS: "10000000", TOKEN_TTL: "86400000" }, "MAX_TOKENS=10000000 TOKEN_TTL=86400000"],
  [{ API_TOKEN_FILE: "/run/secrets/x", SSH_KEY: "/home/me/id" }, "cat /run/secrets/x; SSH_KEY=/home/me/id"],
  [{ PASSWORD_STORE_DIR: "/vault/store", SECRET_NAME: "production" }, "ls /vault/store; SECRET_NAME=production"],
  [{ TOKEN_URL: "https://login.test/token" }, "POST https://login.test/token"],
])("with %j, %j stays as it is", (env, text) => {
  expect(redactor([env])(text)).toBe(text);
});

test.each([
  [{ USHER_TOKEN: "stand-in-api-token" }, "stand-in-api-token"],
  [{ DB_PASSWORD: 'a "b" & c\\d' }, 'a "b" & c\\d'],
  [{ DB_PASSWORD: "correcthorsebattery" }, "correcthorsebattery"],
  [{ DB_PASSWORD: "xkqzvtrwpd" }, "xkqzvtrwpd"],
  [{ DB_PASSWORD: "oPenaLuteR" }, "oPenaLuteR"],
  [{ SMTP_PASS: "83920174" }, "83920174"],
  [{ API_TOKENS: "tok-1,tok-2" }, "tok-1,tok-2"],
  [{ VAULT_SECRET_ID: "6a174c20-f6de" }, "6a174c20-f6de"],
  [{ AWS_SECRET_ACCESS_KEY: "/k7Mq/bPxRf1CY9z" }, "/k7Mq/bPxRf1CY9z"],
  [{ DATABASE_URL: "postgres://app:p%40ss%2Fw0rd@db" }, "p@ss/w0rd"],
  [{ DATABASE_URL: "postgres://app:p%40ss^w0rd@db" }, "p%40ss^w0rd"],
  [{ MONGO_URL: "mongodb://app:s3cret-pw@a:1,b:2/app" }, "s3cret-pw"],
  [{ JDBC_URL: "jdbc:postgresql://db/app?user=app&password=s3cret-pw" }, "s3cret-pw"],
  [{ GIT_URL: "https://9f8e7d6c5b4a:9f8e7d6c5b4a@git.test" }, "9f8e7d6c5b4a"],
  [DATABASE, btoa("postgres:postgres")],
])("with %j, %j is blotted out in each encoding, even inside a word", (env, secret) => {
  const forms = [secret, JSON.stringify(secret).slice(1, -1), encodeURIComponent(secret)];
  expect(forms.map((form) => redactor([env])(`x${form}x`))).toEqual(Array(3).fill(`x${REDACTED}x`));
});

test("a short password is blotted out where it is a credential", () => {
  const redact = redactor([{ REDIS_URL: "redis://:a%2Bb@cache", SECRET_2: "abc" }]);
  expect(redact("redis://:a%2Bb@cache password=a+b SECRET_2=abc, a+b, abc")).toBe(
    `redis://:${REDACTED}@cache password=${REDACTED} SECRET_2=${REDACTED}, a+b, abc`,
  );
});
