// Starts `relc lsp` and keeps it in step with the `relc.path` setting.

const path = require("node:path");
const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

function program() {
  const configured = vscode.workspace.getConfiguration("relc").get("path") || "relc";
  const folder = vscode.workspace.workspaceFolders?.[0]?.uri.fsPath;
  return folder && /[\\/]/.test(configured) ? path.resolve(folder, configured) : configured;
}

async function deactivate() {
  const running = client;
  client = undefined;
  if (running?.isRunning()) {
    await running.dispose();
  }
}

async function restart(watcher) {
  await deactivate();
  const command = program();
  client = new LanguageClient(
    "relc",
    "relc",
    // Windows looks for a program in the current folder first, so that must not be the workspace.
    { command, args: ["lsp"], options: { cwd: __dirname } },
    {
      documentSelector: ["file", "untitled"].map((scheme) => ({ language: "rel", scheme })),
      synchronize: { fileEvents: watcher },
    },
  );
  try {
    await client.start();
  } catch {
    vscode.window.showErrorMessage(
      `Could not start "${command} lsp". Install relc, or give its path in the setting relc.path.`,
    );
  }
}

async function activate(context) {
  const watcher = vscode.workspace.createFileSystemWatcher("**/*.{rel,csv,tsv,xlsx}");
  context.subscriptions.push(
    watcher,
    vscode.commands.registerCommand("relc.restart", () => restart(watcher)),
    vscode.workspace.onDidChangeConfiguration((change) => {
      if (change.affectsConfiguration("relc.path")) {
        restart(watcher);
      }
    }),
  );
  await restart(watcher);
}

module.exports = { activate, deactivate };
