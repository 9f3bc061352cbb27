import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import mongoose from 'mongoose';
import addressparser from 'nodemailer/lib/addressparser';
import { emailKey, normalizeEmail } from '#dist/src/base/email';
import { Keyring } from '#dist/src/base/keyring';
import { decode, encode } from '#dist/src/pipeline/serialization';
import { EncryptionCodec } from '#dist/src/temporal/codec';
import { wantedUsername, withSuffix } from '#dist/src/users/usernames';
import { safeNext } from '#dist/src/web/request/urls';

const runs = { seed: 20_261_221, numRuns: 1500 };
const anyText = fc.string({ unit: 'binary' });
const builtFrom = (...pieces) =>
  fc
    .array(
      fc.oneof({ weight: 12, arbitrary: fc.constantFrom(...pieces) }, fc.string({ unit: 'binary', maxLength: 1 })),
      { maxLength: 8 },
    )
    .map((parts) => parts.join(''));

test('a browser never reads an accepted next as another site', () => {
  const text = builtFrom(
    '/',
    '//',
    '\\',
    '.',
    '..',
    '@',
    ':',
    ' ',
    '\t',
    '%2f',
    '?',
    '#',
    'https:',
    'http:',
    'javascript:',
    'evil.example',
    'shop.example',
    '／',
    '\u00a0',
  );
  let accepted = 0;
  fc.assert(
    fc.property(text, (next) => {
      const safe = safeNext(next, 'https://shop.example', []);
      if (safe !== undefined && ++accepted)
        assert.equal(new URL(safe, 'https://shop.example/complete/x/').origin, 'https://shop.example');
    }),
    runs,
  );
  assert.ok(accepted > 100);
});

test('a username is whole, within the limit, and has something in it once it has a suffix', () => {
  const settings = fc.record({
    cleanUsernames: fc.boolean(),
    slugifyUsernames: fc.boolean(),
    usernameIsFullEmail: fc.constant(false),
    uuidLength: fc.integer({ min: 1, max: 40 }),
  });
  fc.assert(
    fc.property(
      fc.oneof(anyText, fc.string({ unit: 'grapheme', maxLength: 60 })),
      settings,
      fc.integer({ min: 1, max: 40 }),
      (username, rules, max) => {
        const wanted = wantedUsername({ username }, rules, max);
        const suffixed = withSuffix(wanted, rules, max);
        for (const name of [wanted, suffixed])
          assert.ok(name.length <= max && name.isWellFormed() && !/\p{Cc}/u.test(name));
        assert.notEqual(suffixed, '');
        if (rules.cleanUsernames) assert.match(suffixed, /^[\p{L}\p{N}\p{M}_.@+-]+$/u);
        if (username.isWellFormed())
          assert.equal(wantedUsername({ username: username.normalize('NFD') }, rules, max), wanted);
      },
    ),
    runs,
  );
  assert.equal(wantedUsername({ username: ' Zoë  Йорк! ' }, { slugifyUsernames: true }, 30), 'zoe-йорк');
});

test('an accepted address is one mailbox to nodemailer, and normalising it again changes nothing', () => {
  const part = builtFrom(
    'a',
    'B',
    'é',
    'e\u0301',
    'x.y',
    '+',
    'ａ',
    '\u212A',
    '@',
    '＠',
    ',',
    '"',
    '<',
    ' ',
    '\n',
    ';',
    '(',
  );
  let accepted = 0;
  fc.assert(
    fc.property(
      part,
      fc.constantFrom('@shop.example', '@Bücher.example ', '＠shop.example', '@a@b.example'),
      (local, domain) => {
        const email = normalizeEmail(local + domain);
        if (!email || !++accepted) return;
        assert.deepEqual(addressparser(email), [{ address: email, name: '' }]);
        assert.equal(normalizeEmail(email), email);
      },
    ),
    runs,
  );
  assert.ok(accepted > 50);
  fc.assert(
    fc.property(fc.emailAddress(), (email) =>
      assert.equal(emailKey(`\ufeff ${email.toUpperCase()}\u200b`), emailKey(email)),
    ),
    runs,
  );
});

test("a step's values come back from JSON as they went in", async () => {
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(anyText, fc.double(), fc.bigInt(), fc.boolean(), fc.constant(null), fc.date({ noInvalidDate: true })),
      fc
        .uint8Array({ minLength: 12, maxLength: 12 })
        .chain((bytes) => fc.constantFrom(new mongoose.Types.ObjectId(bytes), Buffer.from(bytes))),
      fc.array(fc.oneof(tie('value'), fc.constant(undefined)), { maxLength: 3 }),
      fc.array(tie('value'), { maxLength: 3 }).map((items) => new Set(items)),
      fc.array(fc.tuple(anyText, tie('value')), { maxLength: 3 }).map((entries) => new Map(entries)),
      fc
        .array(fc.tuple(fc.constantFrom('$type', 'value', '__proto__', 'constructor', 'a.b', ''), tie('value')), {
          maxLength: 3,
        })
        .map(Object.fromEntries),
    ),
  }));
  await fc.assert(
    fc.asyncProperty(value, async (original) =>
      assert.deepEqual(await decode(JSON.parse(JSON.stringify(encode(original, 'value')))), original),
    ),
    runs,
  );
});

test('the codec restores any payload, under a rotated key too, and refuses one that was altered', async () => {
  const [older, newer] = ['o'.repeat(32), 'n'.repeat(32)];
  const codecOf = (...keys) => new EncryptionCodec(new Keyring(keys));
  const [before, after] = [codecOf(older), codecOf(newer, older)];
  const bytes = fc.uint8Array({ maxLength: 200 }).map((array) => Buffer.from(array));
  await fc.assert(
    fc.asyncProperty(bytes, bytes, fc.nat(), async (encoding, data, position) => {
      const [sealed] = await before.encode([{ metadata: { encoding }, data }]);
      assert.deepEqual(await after.decode([sealed]), [{ metadata: { encoding }, data }]);
      assert.ok(data.length < 8 || !sealed.data.includes(data));
      await assert.rejects(before.decode(await after.encode([{ data }])), { code: 'missing_key' });
      sealed.data[position % sealed.data.length] ^= 1;
      await assert.rejects(after.decode([sealed]), { code: 'corrupt_data' });
    }),
    { ...runs, numRuns: 300 },
  );
});
