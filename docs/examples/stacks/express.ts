import express from "express";
import { echo, signer } from "./line.js";

const app = express();
app.post("/webhook", signer.middleware("shop"), express.json(), (request, response) => {
  response.end(); // LINE waits 2 seconds, so answer before you work.
  echo(request.body.events).catch(console.error);
});
app.listen(Number(process.env.PORT), "127.0.0.1");
