import java.io.File;
import java.util.Arrays;

/**
 * Runs Neo4j, and ends it cleanly when a file appears. Windows has no signal to ask that with.
 *
 * <p>The arguments are that file, Neo4j's main class, and its arguments. After a change, compile this with
 * scripts/compile_launcher.py.
 */
public final class Launcher extends Thread {
    private final File request;

    private Launcher(File request) {
        super("mux-stop");
        this.request = request;
        setDaemon(true);
    }

    public static void main(String[] arguments) throws ReflectiveOperationException {
        new Launcher(new File(arguments[0])).start();
        Object rest = Arrays.copyOfRange(arguments, 2, arguments.length);
        Class.forName(arguments[1]).getMethod("main", String[].class).invoke(null, rest);
    }

    @Override
    public void run() {
        try {
            // Deleting the file tells the one who asks that the request was seen.
            while (!request.delete()) {
                Thread.sleep(200);
            }
        } catch (InterruptedException interrupted) {
            return;
        }
        // This runs Neo4j's shutdown hook, as its own handler of SIGTERM does.
        System.exit(0);
    }
}
