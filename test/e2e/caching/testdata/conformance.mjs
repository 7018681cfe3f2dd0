// Runs http-cache-tests and prints each test's result as JSON.
//
//   node conformance.mjs PACKAGE_DIR
//
// It prints the port of the suite's origin, then reads the URL of a cache in front
// of that origin from standard input.
import { once } from 'node:events'
import { createRequire } from 'node:module'
import net from 'node:net'
import path from 'node:path'
import readline from 'node:readline'
import { pathToFileURL } from 'node:url'

const dir = process.argv[2]
const load = file => import(pathToFileURL(path.join(dir, file)))
const print = value => new Promise(resolve => process.stdout.write(JSON.stringify(value) + '\n', resolve))
console.log = console.error

// The suite's server would listen on every interface.
const listen = net.Server.prototype.listen
const port = new Promise(resolve => {
  net.Server.prototype.listen = function () {
    this.keepAliveTimeout = 0
    return listen.call(this, 0, '127.0.0.1', () => resolve(this.address().port))
  }
})
Object.assign(process.env, { npm_config_protocol: 'http', npm_config_port: '0', npm_config_pidfile: 'server.pid' })
await load('server/server.mjs')
await print(await port)

const [base] = await once(readline.createInterface({ input: process.stdin }), 'line')
const { default: suites } = await load('tests/index.mjs')
const { runTests, getResults } = await load('client/runner.mjs')
const { determineTestResult } = await load('lib/display.mjs')
await runTests(suites, createRequire(path.join(dir, 'cli.mjs'))('node-fetch'), false, base)

const results = getResults()
const tests = suites.flatMap(suite => suite.tests).filter(test => !test.browser_only)
// The suite doesn't export its outcomes, so a pass is learnt from a made-up one.
const passing = determineTestResult([{ tests: [{ id: 'x' }] }], 'x', { x: true })
await print(tests.map(test => ({
  id: test.id,
  kind: test.kind ?? 'required',
  passed: determineTestResult(suites, test.id, results) === passing,
  detail: JSON.stringify(results[test.id])
})))
process.exit(0)
