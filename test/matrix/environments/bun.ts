import { drizzle } from "drizzle-orm/bun-sql";

export { openDatabase } from "./direct.js";

export const drivers = [
  {
    name: "bun:sql",
    connect(url, { max = 10 } = {}) {
      const client = new Bun.SQL(url, { max });
      return { db: drizzle({ client }), close: () => client.close({ timeout: 5 }) };
    },
  },
];
