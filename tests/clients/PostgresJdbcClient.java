import java.math.BigDecimal;
import java.sql.Connection;
import java.sql.DatabaseMetaData;
import java.sql.Date;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.sql.Timestamp;
import java.util.ArrayList;
import java.util.List;
import java.util.TimeZone;

/** PostgreSQL's JDBC driver on the project in `shop`. The arguments are a URL and the password. */
public class PostgresJdbcClient {
    static List<String> rows(ResultSet rows, String... columns) throws SQLException {
        List<String> all = new ArrayList<>();
        while (rows.next()) {
            List<String> row = new ArrayList<>();
            for (String column : columns) {
                row.add(String.valueOf(rows.getObject(column)));
            }
            all.add(String.join("|", row));
        }
        return all;
    }

    static void same(Object found, String expected) {
        if (!found.toString().equals(expected)) {
            throw new AssertionError(found + " is not " + expected);
        }
    }

    static void browse(DatabaseMetaData data) throws SQLException {
        same(data.getDatabaseMajorVersion(), "15");
        same(rows(data.getCatalogs(), "TABLE_CAT"), "[any]");
        same(rows(data.getSchemas(), "TABLE_SCHEM"), "[entities, information_schema, ontology, pg_catalog, queries]");
        same(rows(data.getTables(null, "entities", "%", new String[] {"TABLE"}), "TABLE_NAME", "REMARKS"),
            "[Customer|Customer: Someone who's bought from us, Party|null, Purchase|null]");
        same(rows(data.getColumns(null, "entities", "Purchase", null), "COLUMN_NAME", "TYPE_NAME", "ORDINAL_POSITION"),
            "[iri|text|1, buyer|text|2, total|int8|3]");
        same(rows(data.getColumns(null, null, "Customer", "bal%"), "DATA_TYPE", "COLUMN_SIZE", "REMARKS"),
            "[2|38|The money that we owe them]");
        same(rows(data.getColumns(null, null, "Customer", "phone"), "DATA_TYPE"), "[2003]");
        same(rows(data.getTypeInfo(), "TYPE_NAME").contains("timestamptz"), "true");
        same(data.getSQLKeywords().isEmpty(), "false");
        same(data.getMaxTableNameLength(), "255");
        same(data.getDefaultTransactionIsolation(), "" + Connection.TRANSACTION_READ_COMMITTED);
        for (ResultSet none : new ResultSet[] {
            data.getPrimaryKeys(null, "entities", "Customer"),
            data.getImportedKeys(null, "entities", "Customer"),
            data.getExportedKeys(null, "entities", "Customer"),
            data.getIndexInfo(null, "entities", "Customer", false, true),
            data.getBestRowIdentifier(null, "entities", "Customer", 0, true),
            data.getFunctions(null, null, "%"),
            data.getProcedures(null, null, "%"),
            data.getUDTs(null, "entities", "%", null),
        }) {
            same(none.next(), "false");
        }
    }

    public static void main(String[] arguments) throws SQLException {
        TimeZone.setDefault(TimeZone.getTimeZone("Asia/Kolkata"));
        try (Connection connection = DriverManager.getConnection(arguments[0], "anyone", arguments[1])) {
            browse(connection.getMetaData());
            same(connection.isValid(5), "true");
            same(connection.getSchema(), "entities");
            connection.setReadOnly(true);
            connection.setAutoCommit(false);
            String query = "SELECT * FROM customer WHERE since = ? AND balance > ? AND lastSeen = ? AND name = ?";
            try (PreparedStatement statement = connection.prepareStatement(query)) {
                // After five runs, the driver names the statement and asks for binary values.
                for (int run = 0; run < 8; run++) {
                    statement.setDate(1, Date.valueOf("2020-02-29"));
                    statement.setBigDecimal(2, new BigDecimal("12.49"));
                    statement.setTimestamp(3, Timestamp.valueOf("2024-03-09 08:05:00.25"));
                    statement.setString(4, "Ada");
                    same(rows(statement.executeQuery(), "since", "lastSeen", "score", "visits", "active"),
                        "[2020-02-29|2024-03-09 08:05:00.25|0.1|9007199254740993|true]");
                    ResultSet customer = statement.executeQuery();
                    customer.next();
                    same(customer.getBigDecimal("balance").stripTrailingZeros(), "12.5");
                }
            }
            try (Statement statement = connection.createStatement()) {
                ResultSet phones = statement.executeQuery("SELECT phone FROM customer WHERE name = 'Ada'");
                phones.next();
                same(List.of((Object[]) phones.getArray(1).getArray()), "[1, 2, \"x\"]");
                same(phones.getMetaData().getColumnTypeName(1), "_text");
                statement.setFetchSize(7000);
                same(rows(statement.executeQuery("SELECT value FROM range(21000)"), "value").size(), "21000");
                statement.setQueryTimeout(1);
                try {
                    statement.executeQuery("SELECT count(*) FROM range(0, 1000000000000) WHERE value % 7 = 9");
                    throw new AssertionError("the query was not cancelled");
                } catch (SQLException cancelled) {
                    same(cancelled.getSQLState(), "57014");
                }
            }
            connection.commit();
        }
    }
}
