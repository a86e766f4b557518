// A user's program that never calls stop(). It ends when its input does.
import { startPostgres } from "millrace/embedded";

try {
  const { url } = await startPostgres();
  const handlers = process.listenerCount("SIGINT") + process.listenerCount("SIGTERM");
  console.log(JSON.stringify({ url, handlers }));
  process.stdin.resume();
} catch (error) {
  console.log(JSON.stringify({ code: Object(error).code, message: Object(error).message }));
}
